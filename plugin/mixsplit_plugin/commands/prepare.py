"""``mixsplit prepare``, which ``mixsplit worker`` and ``mixsplit openms install`` do too."""

import hashlib
import logging
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import click

import mixsplit
from mixsplit.errors import ExecutionError, MixSplitError, OutputError
from mixsplit_plugin.console import one_line

log = logging.getLogger(__name__)

prepare_option = click.option(
    "--prepare/--no-prepare",
    "prepares",
    default=True,
    envvar="MIXSPLIT_PREPARE",
    show_envvar=True,
    show_default=True,
    help="Do `mixsplit prepare` too, unless it has been done.",
)


@click.command()
def prepare() -> None:
    """Compile the code of every kind of job now, so that no job waits for that.

    The code is kept in MIXSPLIT_CACHE, or else in the user's cache folder. It serves this version of
    MixSplit on this kind of CPU.
    """
    click.echo(one_line(f"Every kind of job is compiled, in {_compile_all()}"))


def prepare_if_needed() -> None:
    """Compile everything unless that has been done. If it fails, jobs still compile what they need."""
    try:
        if not _receipt().exists():
            _compile_all()
    except MixSplitError as error:
        log.warning("Jobs will compile their own code, as `mixsplit prepare` failed: %s", error)


def _compile_all() -> Path:
    receipt = _receipt()
    log.info("Compiling whatever this machine still lacks. The first time takes a few minutes.")
    _rehearse()
    try:
        receipt.parent.mkdir(exist_ok=True)
        receipt.touch()
    except OSError as error:
        raise OutputError(receipt.parent, f"cannot hold the compiled code: {error.strerror}") from error
    return receipt.parent


def _receipt() -> Path:
    """Return the file whose presence says that these sources are compiled for this machine and Python."""
    from mixsplit.runtime.folders import cache_folder, cache_home
    from mixsplit.runtime.kernel_cache import machine_kind

    if not (kernels := cache_folder("kernels")).is_relative_to(cache_home()):
        raise OutputError(cache_home(), "cannot hold the compiled code; set MIXSPLIT_CACHE to another folder")
    digest = hashlib.sha256(sys.implementation.cache_tag.encode())
    for source in sorted(Path(mixsplit.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return kernels / machine_kind() / f"prepared-{digest.hexdigest()[:16]}"


def _rehearse() -> None:
    """Do the small jobs in a process of their own, whose memory and threads a worker does not inherit."""
    from mixsplit.runtime.folders import cache_home, scratch_folder

    command, pipe = [sys.executable, "-P", "-m", "mixsplit_plugin.rehearsal.jobs"], subprocess.PIPE
    environment = os.environ | {
        "MIXSPLIT_CACHE": str(cache_home().absolute()),
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
        "PYTHONIOENCODING": "utf-8",
    }
    with scratch_folder() as folder, tempfile.TemporaryFile() as complaints:
        with subprocess.Popen(command, stdout=pipe, stderr=complaints, cwd=folder, env=environment) as child:
            try:
                for line in child.stdout or ():
                    log.info("%s", line.decode(errors="replace").strip())
            except BaseException:
                child.terminate()
                raise
        if child.returncode:
            complaints.seek(0)
            last = complaints.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise ExecutionError(f"a trial job ended with status {child.returncode}: {last}")
