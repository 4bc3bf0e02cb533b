"""Register the nodes with an OpenMS installation, and take them out again.

TOPPAS and ExecutePipeline look for a tool only in their own folder, so each node gets a launcher there.
TOPPAS's palette comes from a registry that every TOPP tool reads as it starts, and a name that stands in it
twice stops them all. So no name is added twice, and a change after which they no longer start is undone.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mixsplit.errors import MixSplitError, OutputError
from mixsplit.formats.outputs import atomic, together
from mixsplit_plugin.commands import COMMANDS
from mixsplit_plugin.topp.launchers import MARK, MODULE, shell_launcher
from mixsplit_plugin.topp.parameters import CATEGORY

_HOSTS = ("ExecutePipeline", "TOPPAS")
_SUFFIX = ".exe" if sys.platform == "win32" else ""


@dataclass(frozen=True)
class Installation:
    """The folder of an OpenMS's programs and, if it was found, that of its shared data."""

    programs: Path
    share: Path | None

    @property
    def launchers(self) -> dict[str, Path]:
        """Where each node's launcher goes."""
        return {command.tool: self.programs / (command.tool + _SUFFIX) for command in COMMANDS}

    @property
    def registries(self) -> list[Path]:
        """MixSplit's registry file in the form that this OpenMS reads, then in the other."""
        if not self.share:
            return []
        table, descriptions = self.share / "TOOLS/MixSplit.tsv", self.share / "TOOLS/INTERNAL/MixSplit.ttd"
        has_tables = any(path != table for path in table.parent.glob("*.tsv"))
        return [table, descriptions] if has_tables else [descriptions, table]

    @property
    def holds_scripts(self) -> bool:
        """Whether pip put MixSplit's own programs in this folder, as in a Conda environment with OpenMS."""
        return self.programs == Path(sysconfig.get_path("scripts")).resolve()


def find_installation(folder: Path | None = None, share: Path | None = None) -> Installation:
    """Locate OpenMS in ``folder`` or its ``bin``, or else on the PATH."""
    path = os.pathsep.join(map(str, [folder, folder / "bin"])) if folder else None
    host = next(filter(None, (shutil.which(name, path=path) for name in _HOSTS)), None)
    if not host:
        where = f"in {folder}" if folder else "on the PATH; name their folder with --openms"
        raise MixSplitError(f"neither ExecutePipeline nor TOPPAS is {where}")
    programs = Path(host).resolve().parent
    if share and not (share / "CHEMISTRY").is_dir():
        raise MixSplitError(f"{share} is not OpenMS's shared data: it has no CHEMISTRY folder")
    nearby = [programs.parent / "share" / name for name in ("OpenMS", "openms")]
    candidates = [share, *(Path(name) for name in [os.environ.get("OPENMS_DATA_PATH")] if name), *nearby]
    return Installation(programs, next((c for c in candidates if c and (c / "CHEMISTRY").is_dir()), None))


def install(openms: Installation) -> list[str]:
    """Write the launchers and the palette's entries, all or none, and return one line per file."""
    wanted = {path: _launcher(tool) for tool, path in openms.launchers.items() if not openms.holds_scripts}
    notes = [f"The tools are already in {openms.programs}"] * openms.holds_scripts
    if openms.registries:
        taken = _registered_elsewhere(openms)
        notes += [f"{tool} is already registered in {path}" for tool, path in taken.items()]
        registry = openms.registries[0]
        wanted[registry] = _registry(registry, [tool for tool in openms.launchers if tool not in taken])
    else:
        notes.append("Workflows can use the nodes. To list them in TOPPAS's palette too, give --share.")
    for path in wanted:
        if os.path.lexists(path) and not _is_ours(path):
            raise OutputError(path, "exists, and MixSplit did not write it; move it away first")
    changed = {path: data for path, data in wanted.items() if path.is_symlink() or _content(path) != data}
    started = _starts(openms)
    _write(changed, openms)
    notes += _remove(openms.registries[1:])
    if started and not _starts(openms):
        uninstall(openms)
        raise MixSplitError(
            "OpenMS's own tools did not start with the nodes registered, so they were removed"
        )
    return [f"{'Wrote' if path in changed else 'Unchanged:'} {path}" for path in wanted] + notes


def uninstall(openms: Installation) -> list[str]:
    """Remove what `install` wrote, and nothing else. Return one line per file."""
    launchers = [] if openms.holds_scripts else list(openms.launchers.values())
    return list(_remove([*openms.registries, *launchers])) or [f"Nothing to remove in {openms.programs}"]


def _launcher(tool: str) -> bytes:
    if sys.platform == "win32":  # TOPPAS wants an .exe, and pip's holds the full path of its Python.
        if not (script := shutil.which(tool, path=sysconfig.get_path("scripts")) or shutil.which(tool)):
            raise MixSplitError(f"{tool}.exe was not found; install MixSplit with pip")
        return Path(script).read_bytes()
    return os.fsencode(shell_launcher(tool))


def _registry(path: Path, tools: list[str]) -> bytes:
    if path.suffix == ".tsv":
        lines = [f"# {MARK}", *(f"{tool}\t{CATEGORY}" for tool in tools)]
    else:
        entry = f'  <tool status="internal"><name>{{}}</name><category>{CATEGORY}</category></tool>'
        head = ['<?xml version="1.0" encoding="UTF-8"?>', f"<!-- {MARK} -->"]
        lines = [*head, "<ttd>", *map(entry.format, tools), "</ttd>"]
    return "\n".join([*lines, ""]).encode()


def _registered_elsewhere(openms: Installation) -> dict[str, Path]:
    """Find the nodes that a registry file other than MixSplit's own already names."""
    assert openms.share
    tools = openms.share / "TOOLS"
    paths = [*tools.glob("*.tsv"), *tools.glob("INTERNAL/**/*.ttd")]
    for variable, pattern in (("OPENMS_TTD_INTERNAL_PATH", "*.ttd"), ("OPENMS_TOOL_REGISTRY_PATH", "*.tsv")):
        for folder in filter(None, os.environ.get(variable, "").split(os.pathsep)):
            paths += Path(folder).glob(pattern)
    return {
        tool: path
        for path in paths
        for tool in openms.launchers
        if path not in openms.registries
        and re.search(rf"(?m)(^|>)\s*{tool}\s*[\t<]".encode(), _content(path))
    }


def _write(files: dict[Path, bytes], openms: Installation) -> None:
    for path in files:
        folder = next(parent for parent in path.parents if parent.exists())
        if not os.access(folder, os.W_OK):
            raise OutputError(folder, "is not writable; run this as the owner of the OpenMS installation")
    with together():
        for path, data in files.items():
            with suppress(OSError):  # If these fail, `atomic` says why.
                path.parent.mkdir(parents=True, exist_ok=True)
                if path.is_symlink():
                    path.unlink()
            with atomic(path) as temporary:
                temporary.write_bytes(data)
                temporary.chmod(0o755 if path.parent == openms.programs else 0o644)


def _remove(paths: list[Path]) -> Iterator[str]:
    for path in filter(_is_ours, paths):
        try:
            path.unlink()
        except OSError as error:
            raise OutputError(path, f"cannot be removed: {error.strerror}") from error
        if path.parent.name == "INTERNAL" and not any(path.parent.iterdir()):
            with suppress(OSError):
                path.parent.rmdir()
        yield f"Removed {path}"


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""


def _is_ours(path: Path) -> bool:
    """Recognise a file by its mark, and a copy of or a link to one of pip's scripts by its module."""
    is_script = path.is_symlink() or path.suffix == ".exe"
    return any(mark.encode() in _content(path) for mark in (MARK, MODULE)[: 1 + is_script])


def _starts(openms: Installation) -> bool:
    """Tell whether a tool of OpenMS's own gets as far as its help, for which it reads the registry."""
    folder = str(openms.programs)
    program = shutil.which("IDFilter", path=folder) or shutil.which("ExecutePipeline", path=folder)
    environment = os.environ | {"OPENMS_DISABLE_UPDATE_CHECK": "ON", "QT_QPA_PLATFORM": "offscreen"}
    if openms.share:
        environment["OPENMS_DATA_PATH"] = str(openms.share)
    with suppress(OSError, subprocess.TimeoutExpired):
        if program:
            return not subprocess.run(
                [program, "--help"], env=environment, capture_output=True, timeout=60
            ).returncode
    return False
