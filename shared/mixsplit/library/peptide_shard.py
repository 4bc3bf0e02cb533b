"""A shard of a FASTA index: it stores peptides, in parts by mass, and predicts their ions' peaks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from mixsplit.chemistry.limits import MAX_INDEXED_CHARGE, MAX_PEPTIDE_LENGTH
from mixsplit.chemistry.peptide import PROTON
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries
from mixsplit.library.manifest import FORMAT_WITH_PARTS, Manifest, ShardInfo
from mixsplit.library.predict import predicted_entries
from mixsplit.library.shards import Shard, shard_ranges
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints
from mixsplit.runtime.tables import Table, column, offsets

_SHARD_SHIFT, _SERIES_SHIFT = 36, 47
_MAPPED_PARTS, _MAPPED_IN_ALL_SHARDS = 12, 4096
"""The first bounds the memory, and the second the number of mappings, which systems limit."""


@dataclass(frozen=True, eq=False)
class Peptides(Table):
    """Modified peptides in rising neutral mass. Bit ``z - 1`` of ``charges`` is set if ion ``z`` is listed.

    ``origin`` is a row of the `Origins`.
    """

    mass: Floats = column("<f8")
    charges: Array = column("u1")
    origin: Array = column("<u4")
    residue_offsets: Ints = offsets()
    residues: Array = column("u1", "residue_offsets")


@dataclass(frozen=True, eq=False)
class Origins(Table):
    """Where peptides come from, in the columns that `Entries` has for it. Many peptides share a row."""

    is_decoy: Bools = column("?")
    unspecific_ends: Array = column("u1")
    protein_offsets: Ints = offsets()
    protein_text: Array = column("u1", "protein_offsets")


class Part(NamedTuple):
    """The peptides that were digested together: those of one range of unmodified mass."""

    peptides: Peptides
    origins: Origins


@dataclass(frozen=True, eq=False)
class PeptideShard:
    """A shard whose rows are peptide ions without spectra. Only a few parts stay mapped at a time.

    ``own_mz`` is the range of m/z that it answers for, ``charges`` are those that its ions have, and
    ``mass_ranges`` has the lightest and the heaviest peptide of each part.
    """

    info: ShardInfo
    number: int
    own_mz: tuple[float, float]
    size: int
    library_size: int
    charges: list[int]
    mass_ranges: list[tuple[float, float]]
    part: Callable[[int], Part]
    residue_masses: Floats
    letters: Array
    table: Entries = field(default_factory=Entries.of)

    @property
    def residue_kinds(self) -> int:
        """The size of its library's alphabet."""
        return len(self.letters)

    def first_row(self, part: int, charge: int) -> int:
        """Return the row of a part's first peptide at a charge, which those of the others follow.

        Rows rise by part, charge, shard and peptide, so their order does not depend on the shards.
        """
        return (part * MAX_INDEXED_CHARGE + charge - 1) << _SERIES_SHIFT | self.number << _SHARD_SHIFT

    def rows_between(self, low: float, high: float) -> Ints:
        """Return the rising rows from one precursor m/z up to another."""
        rows = [np.empty(0, np.int64)]
        for (number, (lightest, heaviest)), charge in product(enumerate(self.mass_ranges), self.charges):
            masses = (np.array([low, high]) - PROTON) * charge
            if masses[0] <= heaviest and masses[1] > lightest:
                peptides = self.part(number).peptides
                start, stop = np.searchsorted(peptides.mass, masses)
                listed = np.flatnonzero(peptides.charges[start:stop] >> charge - 1 & 1)
                rows.append(self.first_row(number, charge) + start + listed)
        return np.concatenate(rows)

    def without_peaks(self, rows: Ints) -> Entries:
        """Return some rows as entries that only name their ions."""
        parts, bits = np.divmod(rows >> _SERIES_SHIFT, MAX_INDEXED_CHARGE)
        pieces = []
        for start, stop in pairwise(np.flatnonzero(np.diff(parts, prepend=-1, append=-1))):
            (peptides, origins), charge = self.part(int(parts[start])), bits[start:stop] + 1
            ours = peptides.take(rows[start:stop] & 2**_SHARD_SHIFT - 1)
            pieces.append(
                Entries.of(
                    precursor_mz=ours.mass / charge + PROTON,
                    charge=charge,
                    residue_offsets=ours.residue_offsets,
                    residues=ours.residues,
                    **origins.take(ours.origin).arrays(),
                )
            )
        return Entries.concatenate(pieces)

    def entries(self, rows: Ints, intensity_model: Floats) -> Entries:
        """Return some rows in full."""
        bare = self.without_peaks(rows)
        sequences = bare.sequences(self.residue_masses)
        predicted = predicted_entries(sequences, self.letters, bare.charge, intensity_model)
        return replace(predicted, **{name: getattr(bare, name) for name, _, _ in Origins.layout()})


def part_prefix(number: int) -> str:
    """Return what the names of a part's arrays begin with. The first part's are named as in format 1."""
    return f"part{number}_" if number else ""


def open_peptides(manifest: Manifest, number: int, arrays: Mapping[str, Array]) -> Shard:
    """Return the shard that has these arrays; raise ValueError on any that would lead a kernel astray."""

    def columns(kind: type[Table], part: int) -> dict[str, Any]:
        found = {name: arrays.get(part_prefix(part) + name) for name, _, _ in kind.layout()}
        if kind is Origins and manifest.format_version < FORMAT_WITH_PARTS:
            found["unspecific_ends"] = np.zeros_like(found["is_decoy"], np.uint8)
        return found

    def mapped(part: int) -> Part:
        if part < len(ranges):
            return Part(Peptides.of(**columns(Peptides, part)), Origins.of(**columns(Origins, part)))
        found = Part(Peptides.checked(columns(Peptides, part)), Origins.checked(columns(Origins, part)))
        _check(found, len(alphabet.residues))
        return found

    alphabet, size, bits, ranges = Alphabet.from_json(manifest.alphabet), 0, 0, list[tuple[float, float]]()
    count = max(sum(name.endswith("mass") for name in arrays), 1)
    most = min(_MAPPED_PARTS, _MAPPED_IN_ALL_SHARDS // len(manifest.shards))
    kept = lru_cache(most)(mapped)
    for part in range(count):
        peptides = (kept if count <= most else mapped)(part).peptides
        size += int(np.bitwise_count(peptides.charges).sum(dtype=np.int64))
        bits |= int(np.bitwise_or.reduce(peptides.charges))
        ranges.append((peptides.mass[0], peptides.mass[-1]) if len(peptides) else (np.inf, -np.inf))
    starts, ends = shard_ranges(manifest)
    return PeptideShard(
        info=manifest.shards[number],
        number=number,
        own_mz=(starts[number], ends[number]),
        size=size,
        library_size=manifest.targets + manifest.decoys,
        charges=[bit + 1 for bit in range(MAX_INDEXED_CHARGE) if bits >> bit & 1],
        mass_ranges=ranges,
        part=kept,
        residue_masses=alphabet.masses,
        letters=alphabet.letters,
    )


def _check(part: Part, residue_kinds: int) -> None:
    (peptides, origins), mass = part, part.peptides.mass
    lengths = np.diff(peptides.residue_offsets)
    if not (np.isfinite(mass[:1] + mass[-1:]).all() and (mass[1:] >= mass[:-1]).all()):
        raise ValueError("its peptides are not in rising mass")
    if not 1 <= lengths.min(initial=1) <= lengths.max(initial=1) <= MAX_PEPTIDE_LENGTH:
        raise ValueError("a peptide is empty or too long")
    if peptides.residues.max(initial=0) >= residue_kinds:
        raise ValueError("a peptide has an unknown residue")
    if len(peptides) and peptides.origin.max() >= len(origins):
        raise ValueError("a peptide has an unknown protein")
