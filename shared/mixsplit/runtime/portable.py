"""Where Windows, and at times macOS, differ from Linux: consoles, file names, URIs and commands."""

import io
import os
import re
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path, PurePath
from urllib.parse import quote

SYSTEM = sys.platform
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]')
_DEVICE = re.compile(r"(?i)(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) *(\.|$)")


def tolerate_narrow_console() -> None:
    r"""Let standard output spell what its encoding lacks, as in ``\u0141``; standard error does already."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def shell_line(words: Iterable[object]) -> str:
    """Return a command as a user of this system would type it."""
    if SYSTEM != "win32":
        return shlex.join(map(str, words))
    return " ".join(word if re.fullmatch(r"[\w.:/\\-]+", word) else f'"{word}"' for word in map(str, words))


def sqlite_uri(path: PurePath) -> str:
    """Return a file's URI for SQLite, which refuses the host that `as_uri` gives a network share."""
    return "file:" + quote(os.fsencode(path), safe="")


def folded(name: str) -> str:
    """Return a file name in a form that is equal for all that the system's usual disks take for one."""
    return name.lower() if SYSTEM in ("win32", "darwin") else name


def windows_objection(name: str) -> str | None:
    """Say why Windows can have no file of this name, if so."""
    if found := _FORBIDDEN.search(name):
        return f"Windows allows no {found[0]!r} in a file name"
    if name.endswith((".", " ")):
        return "Windows allows no dot or space at the end of a file name"
    if found := _DEVICE.match(name):
        return f"Windows keeps the name {found[1]} for a device"
    return None


def hindrance(output: Path) -> str | None:
    """Say what would keep Windows from renaming a finished file to ``output``. Other systems let it."""
    if SYSTEM != "win32":
        return None
    if objection := windows_objection(output.name):
        return f"{objection}; choose another name"
    try:
        output.open("r+b").close()
    except PermissionError:
        return "is read-only, or open in another program; close it there, or choose another name"
    except OSError:
        pass
    return None
