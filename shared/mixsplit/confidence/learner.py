"""The two fits that need scikit-learn and SciPy, here or in a process of their own.

Importing those packages takes over a second, and holds the GIL. Given a second core, a helper process does
that while the runs are read. It runs the same functions, so the results are the same.
"""

import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from itertools import count
from typing import IO

import numpy as np
from threadpoolctl import ThreadpoolController

from mixsplit.runtime.arrays import Array, Bools, Floats

REGULARISATION = 0.05
_searches = count()
_helper: ContextVar[subprocess.Popen[bytes] | None] = ContextVar("helper", default=None)


def logistic_weights(features: Floats, labels: Bools) -> Floats:
    """Return the weights of a regularised logistic regression, in which both classes count alike."""
    return _run(0, features.ravel(), labels)


def falling_fit(values: Floats, weights: Array) -> Floats:
    """Return the sequence that never rises and is closest to the values, by weighted least squares."""
    return _run(1, values, weights)


def _logistic(features: Floats, labels: Floats) -> Floats:
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(C=REGULARISATION, class_weight="balanced", solver="newton-cholesky")
    with warnings.catch_warnings(action="ignore"), _thread_pools().limit(limits=1):
        return np.asarray(model.fit(features.reshape(len(labels), -1), labels > 0).coef_[0])


_thread_pools = cache(ThreadpoolController)


def _isotonic(values: Floats, weights: Floats) -> Floats:
    from scipy.optimize import isotonic_regression

    return np.asarray(isotonic_regression(values, weights=weights, increasing=False).x)


_FITS = (_logistic, _isotonic)


def helper_would_pay() -> bool:
    """Say yes once at most: a program that searches again and again had better import the packages itself."""
    return next(_searches) == 0 and "sklearn" not in sys.modules


@contextmanager
def helper_process() -> Iterator[None]:
    """Do the block's fits in a process that starts now. If it cannot start, or fails, they are done here."""
    command = [sys.executable or "", "-P", "-m", __name__]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    process, pipe = None, subprocess.PIPE
    with suppress(OSError):
        process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment
        )
    token = _helper.set(process)
    try:
        yield
    finally:
        _helper.reset(token)
        if process:
            with suppress(OSError), process:
                process.kill()


def _run(fit: int, *arrays: Array) -> Floats:
    first, second = (np.array(values, np.float64) for values in arrays)
    if (process := _helper.get()) and process.stdin and process.stdout:
        with suppress(OSError, EOFError):
            _send(process.stdin, np.array([fit], np.float64), first, second)
            return _receive(process.stdout)
    return _FITS[fit](first, second)


def _send(pipe: IO[bytes], *arrays: Floats) -> None:
    for values in arrays:
        pipe.writelines([values.nbytes.to_bytes(8), values.tobytes()])
    pipe.flush()


def _receive(pipe: IO[bytes]) -> Floats:
    size = int.from_bytes(head := pipe.read(8))
    if len(head) < 8 or len(content := pipe.read(size)) < size:
        raise EOFError
    return np.frombuffer(content, np.float64).copy()


def _serve() -> None:
    # Whatever a package prints must stay out of the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    import_module("sklearn.linear_model")
    with suppress(EOFError):
        while True:
            fit, first, second = (_receive(sys.stdin.buffer) for _ in range(3))
            _send(answers, _FITS[int(fit[0])](first, second))


if __name__ == "__main__":
    _serve()
