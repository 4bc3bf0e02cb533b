"""The errors that MixSplit raises on purpose. Each reads as one line that a user can act on."""

from os import PathLike


class MixSplitError(Exception):
    """Base of every expected failure."""


class SettingsError(MixSplitError, ValueError):
    """A setting, or a combination of settings, cannot be used."""


class FileError(MixSplitError):
    """A fault of one file, told as ``path, place: cause``."""

    def __init__(self, path: str | PathLike[str], cause: str, place: str = "") -> None:
        self.path, self.cause, self.place = path, cause, place
        super().__init__(f"{path}, {place}: {cause}" if place else f"{path}: {cause}")


class InputError(FileError):
    """An input file is damaged, or is not what it should be."""


class MissingInputError(InputError):
    """An input file does not exist."""


class UnreadableInputError(InputError):
    """An input file exists but cannot be opened."""


class EmptyInputError(InputError):
    """An input file holds nothing usable."""


class IncompatibleInputError(InputError):
    """An input file is sound, but does not go with the other inputs or with this version."""


class OutputError(FileError):
    """An output file cannot be written."""


class ExecutionError(MixSplitError):
    """Work could not be done where it was sent: a broker, a worker or a message failed."""


class ResourceError(MixSplitError):
    """The system has no more memory, threads or open files to give."""


class OutOfMemoryError(ResourceError, MemoryError):
    """Memory ran out."""
