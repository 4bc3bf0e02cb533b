"""A library's manifest: all that a client must know of it, and where each shard lies in m/z."""

import dataclasses
import json
from dataclasses import dataclass, field
from typing import Any, Self

from mixsplit.errors import IncompatibleInputError, InputError
from mixsplit.library.alphabet import Alphabet
from mixsplit.runtime.paths import StrPath

FORMAT_NAME = "mixsplit-library"
FORMAT_VERSION = FORMAT_WITH_PARTS = 2
"""The newest format. Only the index of a FASTA file needs it: libraries of spectra are still written as 1."""
SPECTRA, PEPTIDES = "spectra", "peptides"
"""The kinds of library: measured spectra, or the index of a FASTA file."""
SHARD_MARGIN = 6.0
"""A shard also holds its neighbours' entries within this m/z, so that an isolation window fits in one."""


@dataclass(frozen=True)
class SearchSpace:
    """What a search must know of a kind of library; the rest is behind its `shards.Shard`.

    ``label`` and ``advice`` are for messages.
    A decoy that is not its target reversed has to be paired with it by a shard.
    """

    label: str
    advice: str
    is_digested: bool = False
    is_predicted: bool = False
    reverses_decoys: bool = False


SPACES = {
    SPECTRA: SearchSpace("Library", "Does the library suit the sample?"),
    PEPTIDES: SearchSpace(
        "FASTA",
        "Do the FASTA, enzyme and modifications suit the sample?",
        is_digested=True,
        is_predicted=True,
        reverses_decoys=True,
    ),
}


@dataclass(frozen=True)
class ShardInfo:
    """One precursor m/z range. Rows are counted over the whole library, in rising m/z.

    The shard answers for the rows ``first_own:stop_own``, which begin at ``low_mz``. With its margins it
    holds the rows ``first:stop``. ``checksums`` has the CRC-32 of each of its files.
    """

    low_mz: float
    first: int
    first_own: int
    stop_own: int
    stop: int
    checksums: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Manifest:
    """What a library holds. ``hash`` covers its content, and does not depend on the shards.

    ``residue_counts`` says how often the targets use each residue of ``alphabet``. ``models`` is room for
    learned models by name, and ``details`` for whatever a kind of library needs.
    """

    kind: str
    hash: str
    entries_read: int
    entries_skipped: int
    targets: int
    decoys: int
    alphabet: list[Any]
    residue_counts: list[int]
    mz_range: list[float]
    sources: list[str]
    settings: dict[str, Any]
    built_by: str
    skipped: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    models: dict[str, Any] = field(default_factory=dict)
    margin: float = SHARD_MARGIN
    shards: tuple[ShardInfo, ...] = ()
    format_version: int = 1

    @property
    def space(self) -> SearchSpace:
        """The traits of its kind."""
        return SPACES[self.kind]

    def to_json(self) -> str:
        """Return the text of ``manifest.json``."""
        return json.dumps({"format": FORMAT_NAME, **dataclasses.asdict(self)})

    @classmethod
    def from_json(cls, text: bytes, path: StrPath) -> Self:
        """Read ``manifest.json``; keys that this version does not know are left alone."""
        try:
            found = json.loads(text)
            if found["format"] != FORMAT_NAME:
                raise ValueError("it is not MixSplit's")
            if found["format_version"] > FORMAT_VERSION:
                cause = f"has format version {found['format_version']}, newer than {FORMAT_VERSION}"
                raise IncompatibleInputError(path, f"{cause}; upgrade MixSplit")
            shards = tuple(ShardInfo(**_known(ShardInfo, shard)) for shard in found["shards"])
            manifest = cls(**{**_known(cls, found), "shards": shards})
            if not shards or len(Alphabet.from_json(manifest.alphabet).residues) != len(
                manifest.residue_counts
            ):
                raise ValueError("its parts do not agree")
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(path, f"the library's manifest is damaged ({error}); build it again") from error
        if manifest.kind not in SPACES:
            raise IncompatibleInputError(path, f"is a library of kind {manifest.kind!r}; upgrade MixSplit")
        return manifest


def _known(kind: type, found: dict[str, Any]) -> dict[str, Any]:
    """Return the values that are fields of a dataclass, after checking their outer types."""
    values = {}
    in_json: dict[type, Any] = {float: (int, float), tuple: list}
    for declared in dataclasses.fields(kind):
        if declared.name in found:
            expected: Any = getattr(declared.type, "__origin__", declared.type)
            if not isinstance(found[declared.name], in_json.get(expected, expected)):
                raise TypeError(f"{declared.name} has the wrong type")
            values[declared.name] = found[declared.name]
    return values
