"""What a file means by a modified peptide, as its stated precursor m/z decides.

Files name a family of reagents for one of its members, as in ``TMT``, and leave out the labels and the
alkylation that every peptide has.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, islice, product
from typing import NamedTuple

from mixsplit.chemistry import unimod
from mixsplit.chemistry.modifications import build_peptide, modification_named
from mixsplit.chemistry.peptide import ISOTOPE_STEP, N_TERMINUS, Peptide

Spellings = Sequence[tuple[int, str]]
"""Modifications as sites and the file's words for them."""

PROOF = 0.01
"""How close in m/z a precursor must be to prove a guess."""
SLACK = 1.5
"""How far in m/z a file's precursor may be off, being measured, average or an isotope's."""
DISAGREEMENT = "precursor m/z that is not the peptide's; is a modification or a label missing?"
_MEASURED = 0.5  # How close in m/z it must be to choose among the labels that the file names.
_NEAR = 0.05  # And to show one of the usual labels, where the file names none.
_ISOTOPES = 2.5  # A gap below this many Da may be a wrongly picked isotope.
_LIGHTEST_UNLISTED = 25  # in Da
_MAX_READINGS = 64
_ON_CYSTEINE = ("Carbamidomethyl", "", "Methylthio")
_USUAL_LABELS = ("TMT6plex", "TMTpro", "iTRAQ4plex")
_ON_AMINES = tuple(
    name for family in ("TMT", "iTRAQ", "Dimethyl", "mTRAQ") for name in unimod.members(family)
)


class Reading(NamedTuple):
    """A peptide, and how it departs from its file's words. The remarks hold no varying detail."""

    peptide: Peptide
    remarks: tuple[str, ...] = ()


def best_reading(literal: Peptide, spellings: Spellings, charge: int, precursor_mz: float) -> Reading:
    """Return the likeliest reading that has this precursor, or else ``literal``, which ``spellings`` give."""
    gap = (precursor_mz - literal.mz(charge)) * charge
    names_family = any(unimod.members(spelling) for _, spelling in spellings)
    if abs(gap) <= PROOF * charge or (gap < _ISOTOPES and not names_family):
        return Reading(literal)

    def error(reading: Reading, isotope: int = 0) -> float:
        return abs(reading.peptide.mz(charge) + isotope * ISOTOPE_STEP / charge - precursor_mz)

    # Carbamidomethyl is so usual that a rough precursor is proof enough.
    usual = _completed(Reading(literal), "Carbamidomethyl")
    if error(usual) <= PROOF or (usual.remarks and error(usual) <= SLACK and not names_family):
        return usual
    named = list(islice(_named(literal.sequence, spellings), _MAX_READINGS))
    plain = [_completed(reading, cysteine) for reading in named for cysteine in _ON_CYSTEINE]
    extended = [further for reading in plain for further in _labelled(reading, _labels(reading.peptide))]
    too_light = [
        reading
        for reading in dict.fromkeys(plain)
        if (precursor_mz - reading.peptide.mz(charge)) * charge > _LIGHTEST_UNLISTED
    ]

    def guessed(labels: Sequence[str]) -> Iterator[Reading]:
        for reading in too_light:
            yield from _labelled(reading, labels, may_stack=False)

    for readings, tolerance, isotope in (
        (plain + extended, PROOF, 0),
        (guessed(_ON_AMINES), PROOF, 0),
        (plain[:2], SLACK, 0),
        (plain + extended if names_family else extended, _MEASURED, 0),
        (guessed(_USUAL_LABELS), _NEAR, 0),
        (chain(extended, guessed(_USUAL_LABELS)), _NEAR, 1),
    ):
        if found := next((reading for reading in readings if error(reading, isotope) <= tolerance), None):
            return found
    return Reading(literal)


def doubts(spellings: Spellings) -> tuple[str, ...]:
    """Remark on names that seldom mean what Unimod says, where there is no precursor to ask."""
    return tuple(
        f"{name} taken as Unimod's, not as {members[0]}, for want of a precursor m/z"
        for spelling in dict.fromkeys(spelling for _, spelling in spellings)
        if (members := unimod.members(spelling)) and (name := modification_named(spelling).name) != members[0]
    )


def _named(sequence: str, spellings: Spellings) -> Iterator[Reading]:
    """Yield each choice of meanings, the likeliest first. A name means the same throughout a peptide."""
    words = {spelling: unimod.bare_name(spelling) for _, spelling in spellings}
    # None stands for the word's own meaning.
    meanings: dict[str, tuple[str | None, ...]] = {
        word: unimod.members(word) or (None, *unimod.heavy_forms(word)) for word in words.values()
    }
    for choice in product(*meanings.values()):
        chosen = dict(zip(meanings, choice, strict=True))
        remarks = tuple(
            f"{word} read as {name}, as the precursor m/z shows"
            for word, name in chosen.items()
            if name and modification_named(word).name != name
        )
        renamed = [(site, chosen[words[spelling]] or spelling) for site, spelling in spellings]
        yield Reading(build_peptide(sequence, renamed), remarks)


def _labels(peptide: Peptide) -> list[str]:
    return list(dict.fromkeys(known.name for _, known in peptide.modifications if known.name in _ON_AMINES))


def _completed(reading: Reading, on_cysteine: str) -> Reading:
    return _with(reading, on_cysteine, _free(reading.peptide, "C") if on_cysteine else [])


def _labelled(reading: Reading, labels: Sequence[str], may_stack: bool = True) -> Iterator[Reading]:
    """Yield the reading with a label on all free amines, and on the N-terminus alone.

    With ``may_stack``, that may be beside another modification, as some engines put a fixed label.
    """
    peptide = reading.peptide
    lysines = _free(peptide, "K")
    on_terminus = [known.name for site, known in peptide.modifications if site == N_TERMINUS]
    for label in labels:
        if on_terminus and lysines:
            yield _with(reading, label, lysines)
        if not on_terminus or (may_stack and label not in on_terminus):
            yield _with(reading, label, [N_TERMINUS, *lysines])
            if lysines:
                yield _with(reading, label, [N_TERMINUS])


def _free(peptide: Peptide, residue: str) -> list[int]:
    """Return the residue's unmodified sites. A heavy amino acid is as reactive as a light one."""
    taken = {site for site, known in peptide.modifications if not known.name.startswith("Label:")}
    return [site for site, letter in enumerate(peptide.sequence) if letter == residue and site not in taken]


def _with(reading: Reading, name: str, sites: Sequence[int]) -> Reading:
    if not sites:
        return reading
    record = unimod.record_named(name)
    assert record, "the names are Unimod's"
    placed = [*reading.peptide.modifications, *((site, record.modification) for site in sites)]
    remark = f"unlisted {name} added, as the precursor m/z shows"
    return Reading(Peptide(reading.peptide.sequence, tuple(sorted(placed))), (*reading.remarks, remark))
