"""Scripts that start a TOPP tool from a folder of OpenMS's or KNIME's."""

import shlex
import sys

from mixsplit.runtime import portable

MODULE = "mixsplit_plugin.topp"
MARK = "Written by MixSplit."


def shell_launcher(tool: str) -> str:
    """Return a POSIX script. It tries ``MIXSPLIT_PYTHON``, this Python, then the ``mixsplit`` on the PATH."""
    return f"""#!/bin/sh
# Starts {tool}. {MARK}
python=$MIXSPLIT_PYTHON
[ -n "$python" ] || python={shlex.quote(sys.executable)}
if command -v "$python" >/dev/null; then
    exec "$python" -P -m {MODULE} {tool} "$@"
fi
if [ -z "$MIXSPLIT_PYTHON" ] && mixsplit=$(command -v mixsplit); then
    exec "${{mixsplit%/*}}/{tool}" "$@"
fi
echo "Error: $python was not found; set MIXSPLIT_PYTHON to a Python that has MixSplit." >&2
exit 9
"""


def batch_launcher(tool: str) -> str:
    """Return a Windows script. It tries ``MIXSPLIT_PYTHON``, this Python, then the tool on the PATH."""
    lines = [
        "@echo off",
        f"rem Starts {tool}. {MARK}",
        "setlocal",
        *(_preferring(sys.executable) if portable.SYSTEM == "win32" else []),
        "if not defined MIXSPLIT_PYTHON goto on_path",
        f'"%MIXSPLIT_PYTHON%" -P -m {MODULE} {tool} %*',
        "exit /b %ERRORLEVEL%",
        ":on_path",
        f"{tool}.exe %*",
        "exit /b %ERRORLEVEL%",
    ]
    return "\r\n".join([*lines, ""])


def _preferring(python: str) -> list[str]:
    """Return the lines that choose this Python. cmd reads each in the code page that it has just then."""
    own = python.replace("%", "%%")
    choice = f'if not defined MIXSPLIT_PYTHON if exist "{own}" set "MIXSPLIT_PYTHON={own}"'
    if own.isascii():
        return [choice]
    remember = """for /f "tokens=2 delims=:." %%p in ('chcp') do set "code_page=%%p\""""
    return [remember, "chcp 65001 >nul", choice, "chcp %code_page% >nul"]
