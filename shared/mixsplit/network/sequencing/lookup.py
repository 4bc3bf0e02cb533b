"""Hashed look-up of tags in proteins and their decoys, in both directions (section 4)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import RESIDUE_MASSES, WATER
from mixsplit.formats.fasta import split_at_stops
from mixsplit.network.pairs.job import Tolerances
from mixsplit.network.pairs.residues import Chemistry
from mixsplit.network.sequencing.denovo import Readings
from mixsplit.network.sequencing.graph import RESIDUE_BITS, pack, unpack
from mixsplit.runtime.arrays import Array, Floats, Ints, offsets_of
from mixsplit.runtime.compiled import inlined, kernel, lean
from mixsplit.spectra.spectrum import Protein

BORDER = 26
"""Letters are numbered from A = 0, and this stands between proteins."""
LONGEST_PEPTIDE = 62
_MOST_SUMS = 128
_FOLDED = np.arange(BORDER + 1, dtype=np.uint8)
_FOLDED[[ord("I") - ord("A"), ord("Q") - ord("A")]] = ord("L") - ord("A"), ord("K") - ord("A")


class Span(NamedTuple):
    """A stretch of `Proteome.text`."""

    start: int
    stop: int


@dataclass(frozen=True)
class Proteome:
    """The target proteins and then a shuffled decoy of each, as one text.

    Decoys are not reversed, since a tag that is looked up in both directions would find its own peptide.
    """

    accessions: list[str]
    starts: Ints
    text: Array

    @classmethod
    def of(cls, proteins: Sequence[Protein], seed: int) -> "Proteome":
        """Join the targets and make their decoys. Each stretch between stops is a protein."""
        proteins = [stretch for protein in proteins for stretch in split_at_stops(protein)]
        joined = "[".join(["", *(protein.sequence for protein in proteins), ""]).encode()
        targets = np.frombuffer(joined, np.uint8) - np.uint8(ord("A"))
        text = np.r_[targets, targets[1:]]
        starts = offsets_of([len(protein.sequence) + 1 for protein in proteins] * 2) + 1
        rng = np.random.default_rng(seed)
        for number in range(len(proteins), 2 * len(proteins)):
            rng.shuffle(text[starts[number] : starts[number + 1] - 1])
        return cls([protein.accession for protein in proteins], starts, text)

    def sequence(self, span: Span) -> str:
        """Return the residues of a span."""
        return (self.text[span.start : span.stop] + ord("A")).tobytes().decode()

    def protein(self, span: Span) -> tuple[str, bool]:
        """Return the accession of a span's protein, and whether the span is in its decoy."""
        is_decoy, number = divmod(
            int(self.starts.searchsorted(span.start, "right")) - 1, len(self.accessions)
        )
        return self.accessions[number], bool(is_decoy)

    def termini(self, span: Span) -> tuple[bool, bool]:
        """Tell whether a span starts its protein, perhaps after a first residue, and whether it ends it."""
        return BORDER in self.text[max(span.start - 2, 0) : span.start], self.text[span.stop] == BORDER


class _Table(NamedTuple):
    """Chained hashing: ``heads`` has the last place of each hash, and ``links`` the place before each."""

    text: Array
    heads: Array
    links: Array
    length: int


class _Scale(NamedTuple):
    """Weighs stretches of ``text`` to within ``width``, with room for their possible masses in ``sums``.

    ``letters`` has the masses that each letter can have, ended by 0, and ``extras`` what termini can add.
    """

    text: Array
    letters: Floats
    extras: Floats
    width: float
    sums: Floats


class TagIndex:
    """Every stretch of a tag's length in a proteome, hashed with I as L and Q as K."""

    def __init__(self, proteome: Proteome, length: int, chemistry: Chemistry) -> None:
        self.proteome, self.chemistry = proteome, chemistry
        size = 1 << len(proteome.text).bit_length() - 1
        heads, links = np.zeros(size, np.uint32), np.zeros(len(proteome.text), np.uint32)
        self._table = _Table(_FOLDED[proteome.text], heads, links, length)
        _fill(self._table)
        forms = {letter: chemistry.masses_of(letter) for letter in RESIDUE_MASSES}
        self._letters = np.zeros((BORDER + 1, max(map(len, forms.values())) + 1))
        for letter, masses in forms.items():
            self._letters[ord(letter) - ord("A"), : len(masses)] = masses
        first, last = (np.array(sorted(chemistry.shifts_at(end))) for end in "NC")
        self._at_start, self._at_both = first, np.unique(np.add.outer(first, last))[:_MOST_SUMS]

    def spans(self, readings: Readings, parents: Floats, tolerances: Tolerances) -> Iterator[list[Span]]:
        """Yield, for each spectrum, the peptides that hold a tag of it between the right flanking masses."""
        prefix = _Scale(
            self.proteome.text, self._letters, self._at_start, tolerances.width, np.empty(_MOST_SUMS)
        )
        whole = prefix._replace(extras=self._at_both, width=tolerances.parent_width)
        for row, parent in enumerate(parents):
            part = slice(readings.tag_offsets[row], readings.tag_offsets[row + 1])
            letters = _FOLDED[unpack(readings.tag[part], self._table.length)]
            tags = np.r_[pack(letters), pack(letters[:, ::-1])]
            prefixes = np.r_[readings.tag_start[part], parent + WATER - readings.tag_end[part]]
            found = _find(self._table, prefix, whole, tags, prefixes, parent)
            yield [Span(*span) for span in sorted(set(found))]

    def occurrences(self, sequence: str) -> list[Span]:
        """Return where a sequence stands in the targets, with I as L. One shorter than a tag is not found."""
        letters = np.frombuffer(sequence.encode(), np.uint8) - ord("A")
        if len(letters) < self._table.length:
            return []
        places = _places(self._table, pack(_FOLDED[letters[None, : self._table.length]])[0])
        spans = (Span(place, place + len(sequence)) for place in sorted(places))
        wanted = sequence.replace("I", "L")
        found = (span for span in spans if self.proteome.sequence(span).replace("I", "L") == wanted)
        return [span for span in found if not self.proteome.protein(span)[1]]


@inlined
def _hash(tag: int, size: int) -> int:
    return int((np.uint64(tag) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)) & size - 1


@lean
def _fill(table: _Table) -> None:
    tag = run = 0
    for end in range(len(table.text)):
        tag = (tag << RESIDUE_BITS | table.text[end]) & (1 << RESIDUE_BITS * table.length) - 1
        run = 0 if table.text[end] == BORDER else run + 1
        if run >= table.length:
            place, cell = end + 1 - table.length, _hash(tag, len(table.heads))
            table.links[place], table.heads[cell] = table.heads[cell], place


@kernel
def _places(table: _Table, tag: int) -> list[int]:
    places = [0 for _ in range(0)]
    place = np.int64(table.heads[_hash(tag, len(table.heads))])
    while place:
        there = 0
        for at in range(place, place + table.length):
            there = there << RESIDUE_BITS | table.text[at]
        if there == tag:
            places.append(int(place))
        place = np.int64(table.links[place])
    return places


@kernel
def _find(
    table: _Table, prefix: _Scale, whole: _Scale, tags: Ints, prefixes: Floats, parent: float
) -> list[tuple[int, int]]:
    spans, backward = [(0, 0) for _ in range(0)], -1
    for tag in range(len(tags)):
        for place in _places(table, tags[tag]):
            flanks = _lengths(prefix, place - 1, backward, prefixes[tag])
            for flank in range(LONGEST_PEPTIDE if flanks else 0):
                if flanks >> flank & 1:
                    start = place - flank
                    lengths = _lengths(whole, start, -backward, parent)
                    for length in range(flank + table.length, LONGEST_PEPTIDE + 1):
                        if lengths >> length & 1:
                            spans.append((start, start + length))
    return spans


@lean
def _lengths(scale: _Scale, at: int, step: int, wanted: float) -> int:
    """Return, as a bit set, how many residues from ``at`` on can weigh ``wanted`` with one of the extras."""
    text, letters, extras, width, sums = scale
    count, lengths = len(extras), 0
    for i in range(count):
        sums[i] = extras[i]
    for length in range(LONGEST_PEPTIDE + 1):
        lightest = np.inf
        for i in range(count):
            lengths |= int(abs(sums[i] - wanted) <= width) << length
            lightest = min(lightest, sums[i])
        letter, before = text[at], count
        if lightest > wanted or letters[letter, 0] == 0:
            break
        for i in range(before):
            sums[i] += letters[letter, 0]
        form = 1
        while letters[letter, form]:
            for i in range(before):
                other, is_new = sums[i] + letters[letter, form] - letters[letter, 0], count < len(sums)
                for j in range(count):
                    is_new &= abs(sums[j] - other) > 1e-6
                if is_new:
                    sums[count], count = other, count + 1
            form += 1
        at += step
    return lengths
