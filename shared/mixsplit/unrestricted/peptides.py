"""From a hit to its matched region and inferred peptide. This is the only use of the precursor's mass."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import AMMONIA, CARBON_MONOXIDE, ISOTOPE_STEP, PROTON, WATER, Peptide
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.runtime.arrays import Bools, Floats
from mixsplit.spectra.spectrum import Spectrum
from mixsplit.unrestricted.ladders import CLUSTER_WIDTH, HEAVIEST_FRAGMENT, NAT, Evidence
from mixsplit.unrestricted.patterns import BREAK_MASS, C_TERMINAL, LIGHTEST_RESIDUE, MICRO
from mixsplit.unrestricted.proteome import Proteome
from mixsplit.unrestricted.score import GIVE_UP, MISSING_OWN

PRECURSOR_PPM = 20.0
"""A mass counts as explained within this or the fragment tolerance, whichever is wider."""
_LOSSES = (-WATER, -AMMONIA, -CARBON_MONOXIDE)  # A ladder of these ions is shifted, and its peptide is not.
_FAMILIAR = (*_LOSSES, 15.994915, 27.994915, 42.010565, 43.005814, 57.021464, 79.966331, 229.162932)
"""Also oxidation, formyl, acetyl, carbamyl, carbamidomethyl, phosphate and TMT. They change no score."""
_GUESSED_CHARGES = (2, 3, 4)
_HEAVIEST_END = 350.0
_ISOTOPES = 3
_MEAN_RESIDUE = 110.0
_CONTEXT = round(HEAVIEST_FRAGMENT * MICRO / LIGHTEST_RESIDUE)
Matches = list[tuple[int, int]]
"""Points of a pattern, each with a row of the evidence."""


class Query(NamedTuple):
    """A spectrum to align, its run's number and fragment tolerance, and the m/z of peaks to leave out."""

    run: int
    spectrum: Spectrum
    tolerance: Tolerance
    taken: tuple[float, ...] = ()


class Hit(NamedTuple):
    """One row of `tally.Hits`, with its ion type spelled out."""

    terminus: int
    charge: int
    score: int
    site: int
    mass: int
    span: int


class Fragment(NamedTuple):
    """A peak that a cleavage explains. ``cut`` counts the protein's residues before the cleavage."""

    series: str
    cut: int
    mz: float
    charge: int


class Stretch(NamedTuple):
    """The residues ``start:stop`` of a protein."""

    start: int
    stop: int
    sequence: str


@dataclass(frozen=True)
class Reading:
    """What a hit says of its protein. Masses are in Da.

    Attributes
    ----------
    place, region
        The residues of ``peptide``, and those between the outermost matched cleavages.
    charge
        The precursor's, or 0 if unknown.
    unexplained_mass
        The precursor's mass less the peptide's. Up to two isotope steps still ``explains_precursor``.
    is_foreign
        Whether that mass is neither isotope steps, nor familiar, nor what the fragments show on the ends.
    terminal_masses
        What the fragments add to the peptide's N-terminus and to its C-terminus, where they show it.
    """

    protein: int
    peptide: Peptide
    place: Stretch
    region: Stretch
    fragments: tuple[Fragment, ...]
    charge: int
    unexplained_mass: float | None
    explains_precursor: bool
    is_foreign: bool
    terminal_masses: tuple[float | None, float | None]


class _Frame(NamedTuple):
    """A hit on its protein's pattern in Da, with points counted from the hit's own terminus.

    The fragment at a point weighs ``pattern[point] - origin + water``. ``first`` is the first site.
    ``is_cleaved`` marks the points after a residue at which the sample's peptides usually end.
    """

    pattern: Floats
    is_cleaved: Bools
    first: int
    origin: float
    water: float
    evidence: Evidence
    tolerance: Tolerance

    def own(self, stop: int) -> Matches:
        """Match the hit's own series at the points before ``stop``."""
        return self._matches(self.pattern[self.first : stop] - self.origin + self.water)

    def opposite(self, end: float) -> Matches:
        """Match the other series, for a peptide that ends at this mass of the pattern."""
        return self._matches(end - self.pattern[self.first :] + WATER - self.water)

    def is_same(self, one: float, other: float, mass: float = 1000.0) -> bool:
        """Tell whether two masses are equal, as far as a measurement of ``mass`` can say."""
        return abs(one - other) <= max(self.tolerance.at(mass), mass * PRECURSOR_PPM / 1e6)

    def end_near(self, mass: float, lowest: int, highest: int, sign: int) -> int:
        """Return the point, within a range, at which the peptide ends if its ion ends at ``mass``.

        Best is no mass left over, then a familiar mass, then any mass at a usual cleavage. Otherwise the
        peptide is the longest that needs no loss. ``sign`` is -1 for the near end and 1 for the far end.
        """

        def cost(point: int) -> tuple[int, float]:
            left = sign * (mass - self.pattern[point])
            if self.is_same(left, 0) or any(self.is_same(left, known) for known in _FAMILIAR):
                return 0, abs(left)
            if left <= -2 * ISOTOPE_STEP:
                return 3, -left
            return 1 if self.is_cleaved[point] and left <= _HEAVIEST_END else 2, left

        return min(range(lowest, highest + 1), key=cost)

    def _matches(self, masses: Floats) -> Matches:
        is_near = np.abs(masses[:, None] - self.evidence.mass) <= self.evidence.tolerance
        found = np.argwhere(is_near & (self.evidence.odds > 0)).tolist()
        return [(self.first + at, reading) for at, reading in found]


class _FarEnd(NamedTuple):
    """``mass`` is where the opposite series starts on the pattern, if that is known."""

    point: int
    mass: float | None
    charge: int
    explains_precursor: bool = False


def read_hit(hit: Hit, proteome: Proteome, query: Query, evidence: Evidence, cleaved: bytes = b"") -> Reading:
    """Match the fragments again, and choose the ends of the peptide that leave least to explain.

    Where the masses leave an end open, it is put after one of the residues in ``cleaved``.
    """
    protein, is_reversed = proteome.protein_at(hit.site), hit.terminus == C_TERMINAL
    low, high = _known_residues(proteome, hit.site)
    letters, step = np.frombuffer(proteome.text[low:high], np.uint8), -1 if is_reversed else 1
    pattern = np.r_[0, np.cumsum(proteome.table[letters[::step]] / MICRO)]
    is_cleaved = np.r_[False, np.isin(letters, list(cleaved))][::step]
    first, water = (high - hit.site, WATER) if is_reversed else (hit.site - low, 0.0)
    origin = pattern[first] - hit.mass / MICRO + water
    frame = _Frame(pattern, is_cleaved, first, origin, water, evidence, query.tolerance)

    closed = first + hit.span if hit.span else None
    sites = [point for point, _ in _leading_run(frame.own(closed or len(pattern)), frame)] or [first]
    near = frame.end_near(frame.origin, 0, max(sites[0] - 1, 0), -1)
    far = _far_end(frame, near, sites[-1], closed, query.spectrum)
    own = frame.own(far.point + (far.mass is None))
    opposite = [] if far.mass is None else [m for m in frame.opposite(far.mass) if near < m[0] < far.point]
    near_mass = float(pattern[near] - frame.origin)
    far_mass = None if far.mass is None else float(far.mass - pattern[far.point])
    points = [point for point, _ in own + opposite if point >= near] or [near, far.point]
    for point, mass in ((near, near_mass), (far.point, far_mass)):
        points += [point] * (mass is not None and frame.is_same(mass, 0))

    offset = int(proteome.starts[protein])

    def cut(point: int) -> int:
        return (high - point if is_reversed else low + point) - offset

    def stretch(one: int, other: int) -> Stretch:
        start, stop = sorted((cut(one), cut(other)))
        return Stretch(start, stop, proteome.text[offset + start : offset + stop].decode())

    place = stretch(near, far.point)
    fixed = [(at, proteome.fixed[r]) for at, r in enumerate(place.sequence) if r in proteome.fixed]
    peptide = Peptide(place.sequence, tuple(fixed))
    fragments = tuple(
        Fragment(series, cut(point), float(evidence.mz[reading]), int(evidence.charge[reading]))
        for series, matches in zip("yb" if is_reversed else "by", (own, opposite), strict=True)
        for point, reading in matches
        if point >= near
    )
    unexplained, is_foreign = None, False
    if query.spectrum.precursor_mz is not None and far.charge:
        unexplained = (query.spectrum.precursor_mz - PROTON) * far.charge - peptide.mass
        is_foreign = not far.explains_precursor and not any(
            frame.is_same(unexplained, known + isotope * ISOTOPE_STEP, peptide.mass)
            for known in (near_mass + (far_mass or 0), *_FAMILIAR)
            for isotope in range(_ISOTOPES)
        )
    return Reading(
        protein=protein,
        peptide=peptide,
        place=place,
        region=stretch(min(points), max(points)),
        fragments=fragments,
        charge=far.charge,
        unexplained_mass=unexplained,
        explains_precursor=far.explains_precursor,
        is_foreign=is_foreign,
        terminal_masses=(far_mass, near_mass) if is_reversed else (near_mass, far_mass),
    )


def precursor_chance(spectrum: Spectrum, tolerance: Tolerance) -> float:
    """Return how often, at most, a wrong hit ``explains_precursor``: its pattern has a point at that mass."""
    charges = spectrum.charges or _GUESSED_CHARGES
    widths = [max(2 * tolerance.at(z * (spectrum.precursor_mz or 0)), CLUSTER_WIDTH) for z in charges]
    return min(_ISOTOPES * sum(widths) / _MEAN_RESIDUE, 1.0)


def _far_end(frame: _Frame, near: int, last: int, closed: int | None, spectrum: Spectrum) -> _FarEnd:
    """Choose the far end, past the ``last`` site of the own series: by the precursor, or by the fragments."""
    pattern, final = frame.pattern, len(frame.pattern) - 1
    stated = min(spectrum.charges, default=0)
    masses = {}
    if spectrum.precursor_mz is not None:
        masses = {z: (spectrum.precursor_mz - PROTON) * z for z in spectrum.charges or _GUESSED_CHARGES}
    # The last site may be chance, or the whole peptide.
    shortest = min(max(last - 2, near + 1), final)
    is_loss = any(frame.is_same(pattern[near] - frame.origin, loss) for loss in _LOSSES)
    origins = [pattern[near], frame.origin] if is_loss else [frame.origin]
    for isotope, origin, (charge, mass) in product(range(_ISOTOPES), origins, masses.items()):
        end = origin + mass - isotope * ISOTOPE_STEP - WATER
        point = shortest + int(np.abs(pattern[shortest:] - end).argmin())
        if frame.is_same(pattern[point], end, mass):
            return _FarEnd(point, pattern[point], charge, frame.is_same(origin, pattern[near]))

    def support(end: float) -> float:
        """One peak of the opposite series may be chance."""
        odds = {point: frame.evidence.odds[reading] for point, reading in frame.opposite(end)}
        return sum(odds.values()) if len(odds) > 1 else 0.0

    after = min(last + 1, final)
    ends = [(frame.origin + mass - WATER, charge) for charge, mass in masses.items()]
    end, charge = max(ends, key=lambda one: support(one[0]), default=(-np.inf, 0))
    if closed and support(pattern[closed]) > support(end):
        # Internal fragments pass for the opposite series of a shorter peptide, most of all at proline.
        longer = frame.end_near(end, closed, final, 1) if stated and masses else closed
        if frame.is_cleaved[longer] and not frame.is_cleaved[closed]:
            return _FarEnd(longer, end if support(end) else None, charge)
        return _FarEnd(closed, pattern[closed], stated)
    if support(end) and end > pattern[last]:
        reached = max(last, *(point for point, _ in frame.opposite(end)))
        return _FarEnd(frame.end_near(end, min(reached + 1, final), final, 1), end, charge)
    if stated and masses:
        return _FarEnd(frame.end_near(end, after, final, 1), None, charge)
    return _FarEnd(max(last, min(near + 1, final)), None, stated)


def _known_residues(proteome: Proteome, site: int) -> tuple[int, int]:
    """Return the range of the text around a site that has no break and no letter of unknown mass."""
    low = max(site - _CONTEXT, 0)
    near = np.frombuffer(proteome.text[low : site + _CONTEXT], np.uint8)
    breaks = np.r_[low - 1, low + np.flatnonzero(proteome.table[near] == BREAK_MASS), low + len(near)]
    after = np.searchsorted(breaks, site)
    return int(breaks[after - 1]) + 1, int(breaks[after])


def _leading_run(matches: Matches, frame: _Frame) -> Matches:
    """Drop the matches past the point where the ladder fades out, as the score does."""
    if not matches:
        return matches
    gains = np.full(matches[-1][0] + 1 - frame.first, MISSING_OWN / NAT)
    for point, reading in matches:
        gains[point - frame.first] = max(gains[point - frame.first], frame.evidence.odds[reading])
    total = gains.cumsum()
    is_walked = np.logical_and.accumulate(total >= np.maximum.accumulate(total) - GIVE_UP / NAT)
    return [match for match in matches if match[0] <= frame.first + total[is_walked].argmax()]
