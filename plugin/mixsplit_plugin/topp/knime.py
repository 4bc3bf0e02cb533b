"""The plugin folder from which Generic KNIME Nodes generates a KNIME extension."""

import io
import os
import zipfile
from importlib.metadata import distribution
from pathlib import Path

from mixsplit.errors import OutputError
from mixsplit.formats.outputs import atomic, together
from mixsplit.version import __version__
from mixsplit_plugin.commands import COMMANDS
from mixsplit_plugin.topp.ini import ctd_text
from mixsplit_plugin.topp.launchers import batch_launcher, shell_launcher

_GENERIC_NODES = "com.genericworkflownodes.knime.execution.impl"
_PROPERTIES = f"""\
pluginPackage=org.mixsplit.knime
pluginName=MixSplit
pluginVersion={__version__}
nodeRepositoryRoot=community
executor={_GENERIC_NODES}.LocalToolExecutor
commandGenerator={_GENERIC_NODES}.OpenMSCommandGenerator
"""
_ENVIRONMENT = """\
# The nodes' environment. Set MIXSPLIT_PYTHON here to choose the Python that has MixSplit.
PYTHONUTF8=1
"""


def export_plugin(folder: Path) -> list[Path]:
    """Write the plugin's files, all or none, and return their paths."""
    files = {folder / name: content for name, content in _plugin_files().items()}
    is_other = folder.is_dir() and any(folder.iterdir()) and not _is_plugin(folder)
    if is_other and (taken := [path for path in files if path.exists()]):
        raise OutputError(taken[0], "exists, and is no part of an earlier export; choose an empty folder")
    with together():
        for path, content in files.items():
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise OutputError(path.parent, f"cannot be made: {error.strerror}") from error
            with atomic(path) as temporary:
                temporary.write_bytes(content)
    return list(files)


def _is_plugin(folder: Path) -> bool:
    properties = folder / "plugin.properties"
    return properties.is_file() and b"pluginName=MixSplit" in properties.read_bytes()


def _plugin_files() -> dict[str, bytes]:
    package = distribution("mixsplit")
    formats = {name for c in COMMANDS for port in c.ports if port.kind != "folder" for name in port.formats}
    texts = {
        "plugin.properties": _PROPERTIES,
        "DESCRIPTION": f"{package.metadata['Summary']}\nThe nodes run the MixSplit that is installed.\n",
        "COPYRIGHT": "Copyright the MixSplit authors. See LICENSE for the terms.\n",
        "LICENSE": package.read_text("licenses/LICENSE") or package.metadata["License-Expression"],
        "descriptors/mime.types": "".join(
            f"application/x-{name.lower()} {name}\n" for name in sorted(formats)
        ),
        **{f"descriptors/{command.tool}.ctd": ctd_text(command) for command in COMMANDS},
    }
    payloads = {f"payload/binaries_{system}_64.zip": _payload(system) for system in ("lnx", "mac", "win")}
    return {name: text.encode() for name, text in texts.items()} | payloads


def _payload(system: str) -> bytes:
    """Pack one launcher per tool, since KNIME looks for a node's program only in its plugin."""
    suffix, launcher = (".bat", batch_launcher) if system == "win" else ("", shell_launcher)
    members = {"binaries.ini": _ENVIRONMENT} | {f"bin/{c.tool}{suffix}": launcher(c.tool) for c in COMMANDS}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.mkdir("bin", 0o755)
        for name, text in members.items():
            member = zipfile.ZipInfo(name)
            member.create_system = 3  # Unix, so that the mode counts.
            member.external_attr = (0o100755 if name.startswith("bin/") else 0o100644) << 16
            archive.writestr(member, os.fsencode(text))
    return packed.getvalue()
