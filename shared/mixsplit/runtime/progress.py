"""How long jobs tell their caller where they are."""

from collections.abc import Callable

Progress = Callable[[str, int, int | None], None]
"""Called with a stage's name, the items done, and their total if it is known."""


def silent(stage: str, done: int, total: int | None) -> None:
    """Show no progress."""
