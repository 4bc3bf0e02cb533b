"""The stored library: a manifest, and a folder of arrays for each shard. docs/store.md has the format."""

import dataclasses
import hashlib
import json
import threading
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from mixsplit.errors import (
    EmptyInputError,
    IncompatibleInputError,
    InputError,
    MissingInputError,
    OutputError,
    UnreadableInputError,
)
from mixsplit.formats.outputs import atomic, together
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.container import Container, add_array, add_text, array_in
from mixsplit.library.manifest import FORMAT_NAME, PEPTIDES, SPECTRA, Manifest, ShardInfo
from mixsplit.library.peptide_shard import open_peptides
from mixsplit.library.shards import Shard, open_spectra
from mixsplit.runtime.arrays import Array
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import LibraryEntry

MANIFEST = "manifest.json"
_ROWS_AT_ONCE = 10_000
_OPENERS = {SPECTRA: open_spectra, PEPTIDES: open_peptides}


class Library:
    """A built library. Shards are mapped, and verified, when they are first used."""

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path, self.manifest = path, manifest
        self._container = Container(path)
        self._shards: dict[int, Shard] = {}
        self._lock = threading.Lock()

    @property
    def hash(self) -> str:
        """The hash of its content, whatever the number of shards."""
        return self.manifest.hash

    @property
    def shard_count(self) -> int:
        """The number of shards."""
        return len(self.manifest.shards)

    @property
    def alphabet(self) -> Alphabet:
        """A copy of its alphabet."""
        return Alphabet.from_json(self.manifest.alphabet)

    def shard(self, number: int) -> Shard:
        """Return one shard."""
        with self._lock:
            if number not in self._shards:
                self._shards[number] = self._load(number)
            return self._shards[number]

    def release(self) -> None:
        """Let go of the shards, since Windows neither removes nor replaces a file that is mapped."""
        with self._lock:
            self._shards.clear()

    def _load(self, number: int) -> Shard:
        try:
            info = self._info(number)
            shard = _OPENERS[self.manifest.kind](self.manifest, number, _Arrays(self, number))
            stop = info.first + shard.size
            if not info.first <= info.first_own <= info.stop_own <= info.stop == stop:
                raise ValueError("it does not fit the manifest")
        except ValueError as error:
            raise InputError(self.path, f"is damaged ({error}); build it again", f"shard {number}") from error
        return shard

    def _info(self, number: int) -> ShardInfo:
        if not 0 <= number < self.shard_count:
            raise IncompatibleInputError(self.path, f"has shards 0 to {self.shard_count - 1}, not {number}")
        return self.manifest.shards[number]

    def file(self, number: int, name: str) -> memoryview:
        """Map one of a shard's files."""
        if not name.removesuffix(".npy").isidentifier():
            raise InputError(self.path, f"the library's manifest is damaged: it names a file {name!r}")
        return _member(self._container, f"{shard_folder(number)}/{name}")

    def entries(self) -> Iterator[LibraryEntry]:
        """Yield every entry, decoys included, in rising precursor m/z."""
        if self.manifest.space.is_predicted:
            raise IncompatibleInputError(self.path, "is an index of proteins, and holds no spectra")
        alphabet = self.alphabet
        for shard in map(self.shard, range(self.shard_count)):
            first, stop = shard.info.first_own - shard.info.first, shard.info.stop_own - shard.info.first
            for start in range(first, stop, _ROWS_AT_ONCE):
                yield from shard.table.slice(start, min(start + _ROWS_AT_ONCE, stop)).records(alphabet)

    def info(self) -> dict[str, object]:
        """Return what ``library info`` shows."""
        hidden = ("alphabet", "residue_counts", "models", "margin")
        shown = {name: value for name, value in vars(self.manifest).items() if name not in hidden}
        names = {str(m) for residue in self.alphabet.residues for _, m in residue.modifications}
        extra = {"shards": self.shard_count, "modifications": sorted(names)}
        return {"format_version": self.manifest.format_version, **shown, **extra}

    def extract(self, folder: StrPath, shards: Iterable[int]) -> None:
        """Write the manifest and some shards to a folder, which is then a library too."""
        with together():
            for number in shards:
                self.shard(number)
                for name in self._info(number).checksums:
                    _write_file(Path(folder, shard_folder(number), name), self.file(number, name))
            _write_file(Path(folder, MANIFEST), self.manifest.to_json().encode())


class _Arrays(Mapping[str, Array]):
    """A shard's arrays. Each is mapped whenever it is asked for, and verified the first time."""

    def __init__(self, library: Library, number: int) -> None:
        self._library, self._number = library, number
        self._checksums, self._verified = library.manifest.shards[number].checksums, set[str]()

    def __getitem__(self, name: str) -> Array:
        checksum = self._checksums[file := f"{name}.npy"]
        content = self._library.file(self._number, file)
        if name not in self._verified and zlib.crc32(content) != checksum:
            raise ValueError("its checksum is wrong")
        self._verified.add(name)
        return array_in(content)

    def __iter__(self) -> Iterator[str]:
        return (file.removesuffix(".npy") for file in self._checksums)

    def __len__(self) -> int:
        return len(self._checksums)


def _write_file(path: Path, content: bytes | memoryview) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(path.parent, f"cannot be made: {error.strerror}") from error
    with atomic(path) as temporary:
        temporary.write_bytes(content)


def shard_folder(number: int) -> str:
    """Return the name of a shard's folder."""
    return f"shard-{number:04d}"


def is_library(path: StrPath) -> bool:
    """Tell a built library, or its manifest, from a library file of another program."""
    path = Path(path)
    if path.is_dir() or path.suffix.lower() == ".mixlib":
        return True
    try:
        with path.open("rb") as file:
            head = file.read(64)
    except OSError:
        return False
    return (head.startswith(b"PK\x03\x04") and b"shard-0000/" in head) or FORMAT_NAME.encode() in head


def open_library(path: StrPath) -> Library:
    """Open a library file, an extracted folder, or a bare manifest."""
    path = Path(path)
    if not path.exists():
        raise MissingInputError(path, "does not exist")
    if path.is_file() and not path.stat().st_size:
        raise EmptyInputError(path, "is empty")
    if not is_library(path):
        raise InputError(path, "is not a built library; make one with `mixsplit library build`")
    bare = path.suffix.lower() == ".json" and path.is_file()
    container, name = (path.parent, path.name) if bare else (path, MANIFEST)
    return Library(container, Manifest.from_json(bytes(_member(Container(container), name)), path))


def _member(container: Container, name: str) -> memoryview:
    try:
        return container.map(name)
    except KeyError:
        raise InputError(container.path, f"is not a whole library: it lacks {name}") from None
    except ValueError as error:
        raise InputError(container.path, f"is damaged ({error}); build it again") from error
    except OSError as error:
        raise UnreadableInputError(container.path, f"cannot be read: {error.strerror}") from error


def content_hash(description: object, arrays: Iterable[Array]) -> str:
    """Return the hash of a library's whole arrays, and of the JSON value that gives them their meaning."""
    digest = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
    for values in arrays:
        digest.update(values.view("u1").data)
    return digest.hexdigest()[:24]


class Writer:
    """Takes the arrays of a library's shards, in any order, and at last its manifest."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._checksums: dict[int, dict[str, int]] = defaultdict(dict)

    def add(self, shard: int, arrays: Mapping[str, Array]) -> None:
        """Write some arrays of one shard."""
        for name, values in arrays.items():
            file = f"{name}.npy"
            self._checksums[shard][file] = add_array(self._archive, f"{shard_folder(shard)}/{file}", values)

    def finish(self, manifest: Manifest, shards: Sequence[ShardInfo]) -> Manifest:
        """Write the manifest, and return it with its shards and their checksums."""
        written = (dataclasses.replace(info, checksums=self._checksums[n]) for n, info in enumerate(shards))
        manifest = dataclasses.replace(manifest, shards=tuple(written))
        add_text(self._archive, MANIFEST, manifest.to_json())
        return manifest


@contextmanager
def library_writer(path: StrPath) -> Iterator[Writer]:
    """Yield the writer of a library file, which appears once the block has succeeded."""
    with atomic(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        yield Writer(archive)


def write_library(
    path: StrPath,
    manifest: Manifest,
    shards: Sequence[ShardInfo],
    arrays_of: Callable[[ShardInfo], Mapping[str, Array]],
) -> Manifest:
    """Write a library file, one shard at a time, and return its manifest."""
    with library_writer(path) as writer:
        for number, info in enumerate(shards):
            writer.add(number, arrays_of(info))
        return writer.finish(manifest, shards)
