"""What result files say of proteins: their groups, their FASTA records, and where peptides lie in them."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixsplit.formats.fasta import STOP, is_decoy_accession
from mixsplit.spectra.spectrum import Protein

DECOY_PREFIX = "DECOY_"
TERMINUS = "-"
_GENE = re.compile(r"(?:\bGN=|\bgene_symbol:|\[gene=|\bGene_Symbol=|\\GName=)([^\s\]]+)")
_KEYS = re.compile(r"(?:^|\s)(?:OS|OX|GN|PE|SV)=.*")
_LETTER_HASHES = np.random.default_rng(0).integers(2**62, size=256)


class Place(NamedTuple):
    """A peptide's first and last residue in a protein, from 0, and those beside it, or `TERMINUS`."""

    start: int
    end: int
    before: str
    after: str


class Group(NamedTuple):
    """Proteins that the peptides do not tell apart."""

    members: tuple[str, ...]
    q_value: float


@dataclass(frozen=True, eq=False)
class Proteins:
    """By accession: the FASTA ``records``, the ``groups``, and the sequences that were ``found``.

    ``cuts`` matches where the enzyme cuts. Any of these may lack a protein.
    """

    records: Mapping[str, Protein] = field(default_factory=dict)
    groups: Mapping[str, Group] = field(default_factory=dict)
    found: Mapping[str, Sequence[str]] = field(default_factory=dict)
    cuts: re.Pattern[str] = field(default_factory=lambda: re.compile(""))

    def sequence(self, accession: str) -> str:
        """Return a protein's residues, with X for a stop, or empty text."""
        return self.records[accession].sequence.replace(STOP, "X") if accession in self.records else ""

    def description(self, accession: str) -> str:
        """Return a protein's name, without UniProt's keys behind it."""
        return _KEYS.sub("", self.records[accession].description) if accession in self.records else ""

    def gene(self, accession: str) -> str:
        """Return the gene that a header names in the way of UniProt, Ensembl, NCBI, IPI or PEFF."""
        named = accession in self.records and _GENE.search(self.records[accession].description)
        return named[1] if named else ""

    def q_value(self, accession: str) -> float:
        """Return the q-value of a protein's group; it is 1 if other proteins explain its peptides."""
        return self.groups[accession].q_value if accession in self.groups else 1.0

    def coverage(self, accession: str) -> float:
        """Return the share of a protein's residues that found peptides hold, with I equal to L, or NaN."""
        return self._coverages.get(accession, 0.0 if accession in self.records else math.nan)

    @cached_property
    def _coverages(self) -> dict[str, float]:
        shares = {}
        for accession in self.found.keys() & self.records.keys():
            text = _i_as_l(self.sequence(accession))
            covered = bytearray(len(text))
            for sequence in self.found[accession]:
                for start in _starts(text, _i_as_l(sequence)):
                    covered[start : start + len(sequence)] = b"\1" * len(sequence)
            shares[accession] = covered.count(1) / len(text)
        return shares

    def place(self, sequence: str, accession: str) -> Place | None:
        """Return where a peptide lies in a protein: of several places, the first that the enzyme fits best.

        A decoy that MixSplit made lies where its target does, which has the same residues in another order.
        """
        if record := self.records.get(accession):
            text = record.sequence
            starts = list(_starts(text, sequence)) or list(_starts(_i_as_l(text), _i_as_l(sequence)))
        elif record := self.records.get(accession.removeprefix(DECOY_PREFIX)):
            text = record.sequence
            starts = _anagrams(_i_as_l(text), _i_as_l(sequence))
        if not record or not starts:
            return None
        start = (
            max(starts, key=lambda at: self._cut_ends(text, at, len(sequence))) if starts[1:] else starts[0]
        )
        stop = start + len(sequence)
        before, after = (text[at : at + 1].strip(STOP) or TERMINUS for at in (start - 1, stop))
        return Place(start, stop - 1, before, after)

    def _cut_ends(self, text: str, start: int, length: int) -> int:
        return sum(at in (0, len(text)) or bool(self.cuts.match(text, at)) for at in (start, start + length))


def as_decoy(accession: str) -> str:
    """Return an accession that bears a decoy's mark."""
    return accession if is_decoy_accession(accession) else DECOY_PREFIX + accession


def joined(texts: Iterable[str]) -> str:
    """Return the distinct texts that are not empty, as one cell of a table."""
    return ";".join(filter(None, dict.fromkeys(texts)))


def _i_as_l(text: str) -> str:
    return text.replace("I", "L")


def _starts(text: str, part: str) -> Iterator[int]:
    at = -1
    while (at := text.find(part, at + 1)) >= 0:
        yield at


def _anagrams(text: str, part: str) -> list[int]:
    """Return where ``text`` has the letters of ``part`` in any order: where sums of letters' hashes agree."""
    if starts := list(_starts(text, part[0] + part[-2:0:-1] + part[-1])):
        return starts
    ours, theirs = (_LETTER_HASHES[np.frombuffer(one.encode(), np.uint8)] for one in (part, " " + text))
    sums = theirs.cumsum()
    return np.flatnonzero(sums[len(part) :] - sums[: -len(part)] == ours.sum()).tolist()
