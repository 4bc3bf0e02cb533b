"""Makes this Linux process refuse what Windows refuses. Call `begin` before MixSplit is imported."""

import errno
import multiprocessing
import os
import signal
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import psutil


def begin():
    multiprocessing.set_start_method("spawn")
    if sys.platform != "linux":
        return
    del os.fork, os.sched_getaffinity, signal.SIGHUP
    sys.modules["resource"] = None
    warnings.filterwarnings("error", category=EncodingWarning, module="mixsplit")
    sys.addaudithook(_keep_files_in_use)


def _keep_files_in_use(event, arguments):
    """Neither remove nor rename nor replace a file that this process or a child has open or mapped."""
    if event == "os.remove":
        names = [arguments[:2]]
    elif event == "os.rename":
        names = [arguments[0::2], arguments[1::2]]
    else:
        return
    if sys._getframe(1).f_globals["__name__"] in ("tempfile", "multiprocessing.synchronize"):
        return  # These have other ways on Windows.
    for name, folder in names:
        start = f"/proc/self/fd/{folder}" if folder not in (None, -1) else ""
        if (path := os.path.realpath(os.path.join(start, os.fsdecode(name)))) in files_in_use():  # noqa: PTH118
            raise PermissionError(errno.EACCES, "The file is being used by another process", path)


def files_in_use():
    paths = set()
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        with suppress(psutil.Error, OSError):
            paths.update(file.path for file in process.open_files())
            lines = Path(f"/proc/{process.pid}/maps").read_text(encoding="utf-8").splitlines()
            paths.update(line.split(maxsplit=5)[-1] for line in lines)
    return paths
