"""The proteins as one text: the targets, a shuffled decoy of each, and padding for a small set.

Decoys are shuffled because reversed ones would be none: from its C-terminus, a reversed protein has
the mass pattern that the protein has from its N-terminus.
"""

import hashlib
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from mixsplit.chemistry.modifications import ModificationRule, parse_rule
from mixsplit.chemistry.peptide import RESIDUE_MASSES, Modification
from mixsplit.chemistry.stacking import residue_forms
from mixsplit.errors import EmptyInputError, InputError, SettingsError
from mixsplit.formats.fasta import read_fastas
from mixsplit.formats.results.proteins import DECOY_PREFIX
from mixsplit.runtime.arrays import Array, Ints, offsets_of
from mixsplit.runtime.skips import Skips
from mixsplit.unrestricted.patterns import BREAK, BREAK_MASS, LIGHTEST_RESIDUE, residue_table
from mixsplit.unrestricted.settings import AlignSettings

log = logging.getLogger(__name__)
SHARD_LETTERS = 250_000
MAX_PROTEIN_LENGTH = 2_000_000
FEWEST_RANDOM_LETTERS = 200_000
"""The null distribution rests on at least this many, however few the proteins are."""
SAMPLE_LETTERS = 30_000
Kind = Literal["target", "decoy", "padding"]


class Shard(NamedTuple):
    """Whole proteins of one kind: the letters ``start:stop`` of the text."""

    kind: Kind
    start: int
    stop: int


@dataclass(frozen=True, eq=False)
class Proteome:
    """Protein ``i`` is ``text[starts[i]:starts[i + 1] - 1]``; the decoys follow in the same order.

    ``sample`` holds random residues of the targets' composition, and ``table`` each letter's mass.
    """

    accessions: Sequence[str]
    text: bytes
    starts: Ints
    sample: bytes
    fixed: dict[str, Modification]
    table: Ints

    @property
    def target_letters(self) -> int:
        """The length of the targets' part of the text."""
        return int(self.starts[len(self.accessions)])

    @property
    def random_letters(self) -> int:
        """The length of the decoys and the padding."""
        return len(self.text) - self.target_letters

    @cached_property
    def hash(self) -> str:
        """A hash of the targets and their accessions."""
        content = " ".join(self.accessions).encode(errors="replace") + self.text[: self.target_letters]
        return hashlib.sha256(content).hexdigest()[:16]

    def shards(self, letters: int) -> Iterator[Shard]:
        """Cut the text between proteins, into pieces of at least ``letters`` where there are enough."""
        count = len(self.accessions)
        parts: dict[Kind, Ints] = {
            "target": self.starts[: count + 1],
            "decoy": self.starts[count : 2 * count + 1],
            "padding": self.starts[2 * count :],
        }
        for kind, starts in parts.items():
            start = int(starts[0])
            while start < starts[-1]:
                stop = int(starts.take(np.searchsorted(starts, start + letters), mode="clip"))
                yield Shard(kind, start, stop - 1)
                start = stop

    def protein_at(self, place: int) -> int:
        """Return the protein that a letter, or the break after it, belongs to."""
        return int(np.searchsorted(self.starts, place, side="right")) - 1

    def accession(self, protein: int) -> str:
        """Return the accession of a target or a decoy."""
        is_decoy, target = divmod(protein, len(self.accessions))
        return DECOY_PREFIX * is_decoy + self.accessions[target]

    def holders(self, sequence: str, is_decoy: bool) -> Iterator[int]:
        """Yield the targets, or the decoys, that hold a sequence, with I and L as one."""
        wanted = sequence.replace("I", "L").encode()
        start, stop = is_decoy * self.target_letters, (1 + is_decoy) * self.target_letters
        while (place := self._without_isoleucine.find(wanted, start, stop)) >= 0:
            yield (protein := self.protein_at(place))
            start = int(self.starts[protein + 1])

    @cached_property
    def _without_isoleucine(self) -> bytes:
        return self.text.replace(b"I", b"L")


def load_proteome(paths: Sequence[Path], settings: AlignSettings, skips: Skips) -> Proteome:
    """Read the targets of FASTA files, and add decoys. The files' own decoys are counted in ``skips``."""
    fixed = fixed_modifications(settings.fixed_modifications)
    table = residue_table((letter, change.mass) for letter, change in fixed.items())
    accessions, targets = [], []
    for file, protein in read_fastas(paths, skips):
        path = paths[file]
        if protein.is_decoy:
            skips.add("decoy protein, since align shuffles its own", path, protein.accession)
        elif len(protein.sequence) > MAX_PROTEIN_LENGTH:
            raise InputError(path, f"is longer than {MAX_PROTEIN_LENGTH:,} residues", protein.accession)
        else:
            accessions.append(protein.accession)
            targets.append(protein.sequence.encode())
    residues = _letters(b"".join(targets))
    residues = residues[(table < BREAK_MASS)[residues]]
    if not len(residues):
        raise EmptyInputError(paths[0], "holds no target protein with known residues")

    random = np.random.default_rng(settings.seed)
    decoys = [random.permutation(_letters(target)).tobytes() for target in targets]
    missing = FEWEST_RANDOM_LETTERS - sum(map(len, decoys))
    padding = [random.choice(residues, missing).tobytes()] if missing > 0 else []
    proteins = [*targets, *decoys, *padding]
    starts = offsets_of([len(protein) + 1 for protein in proteins])
    sample = random.choice(residues, SAMPLE_LETTERS).tobytes()
    return Proteome(accessions, BREAK.join(proteins) + BREAK, starts, sample, fixed, table)


def fixed_modifications(spellings: Sequence[str]) -> dict[str, Modification]:
    """Return the modification of each residue that always has one. Those that add up give their sum."""
    named = [spelling for spelling in spellings if spelling.strip().lower() not in ("", "none")]
    rules = [rule for spelling in named for rule in _residue_rules(spelling)]
    fixed: dict[str, Modification] = {}
    for letter in RESIDUE_MASSES:
        [(_, form)] = residue_forms(letter, rules, ())
        if changes := [change for _, change in form.modifications]:
            shift = sum(change.mass for change in changes)
            fixed[letter] = changes[0] if len(changes) == 1 else Modification(shift)
            if not LIGHTEST_RESIDUE <= residue_table([(letter, shift)])[ord(letter)] < BREAK_MASS:
                raise SettingsError(f"{form.proforma} would be too light or too heavy to align")
    return fixed


def _residue_rules(spelling: str) -> list[ModificationRule]:
    rules = parse_rule(spelling)
    of_residues = [rule for rule in rules if not rule.terminus]
    if not of_residues:
        raise SettingsError(f"leave out {spelling!r}: align finds any terminal modification unaided")
    if len(of_residues) < len(rules):
        log.warning("%r is fixed on residues only: align finds any terminal modification unaided.", spelling)
    return of_residues


def _letters(text: bytes) -> Array:
    return np.frombuffer(text, np.uint8)
