"""Celery workers on Redis, and the executor that feeds them.

`WorkerPool` is the public API. Every submodule is internal and may change.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mixsplit_services.client.pool import WorkerPool

__all__ = ["WorkerPool"]


def __getattr__(name: str) -> object:
    # The pool pulls in NumPy, which `mixsplit status` does without.
    if name != "WorkerPool":
        raise AttributeError(f"module 'mixsplit_services' has no attribute {name!r}")
    from mixsplit_services.client.pool import WorkerPool

    return WorkerPool
