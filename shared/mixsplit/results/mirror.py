"""What a mirror plot shows: each observed peak with the ions that explain it, and the fitted library spectra.

The report and ``mixsplit plot`` both draw from here, so that they agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from mixsplit.chemistry.fragments import (
    INTACT,
    LESS_AMMONIA,
    LESS_CO,
    LESS_WATER,
    LOSS_MASSES,
    LOSS_NAMES,
    ion_code,
    ion_label,
    ion_parts,
)
from mixsplit.chemistry.peptide import ISOTOPE_STEP, PROTON, WATER, Peptide
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.library.entries import Entries
from mixsplit.run.probing import accuracy_of
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints, offsets_of
from mixsplit.spectra.queries import NO_PEAK, prepare_queries
from mixsplit.spectra.table import Spectra

ION = np.dtype([
    ("component", "<i8"),
    ("code", "<i8"),  # of `mixsplit.chemistry.fragments`
    ("mz", "<f8"),
    ("fitted", "<f8"),  # its intensity in the fitted library spectrum; 0 if the library lacks this ion
    ("peak", "<i8"),  # the observed peak that it explains, or NO_PEAK
    ("part", "<f8"),  # its share of that peak
])  # fmt: skip
MAIN, MINOR, ISOTOPE = range(3)
"""Kinds of ion, in the order in which they deserve a label. The main ones are b, y and the precursor."""

_STRIDE = 2.0**18
_ISOTOPE_MASS = 900.0
"""An ion of this mass is allowed a next isotope as strong as itself."""
_IMMONIUM = b"FHILMPWY"
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_SUBSCRIPTS = str.maketrans("0123456789-", "₀₁₂₃₄₅₆₇₈₉\N{MINUS SIGN}")
# The plain functions behind these kernels work on whole arrays.
_code, _parts = ion_code.py_func, ion_parts.py_func  # type: ignore[attr-defined]


@dataclass(frozen=True, eq=False)
class Mirrors:
    """Some spectra, their components, and the components' ions in order of component.

    ``spectrum`` is each component's row in ``spectra``, rising. An ion's ``peak`` counts over all spectra.
    """

    spectra: Spectra
    spectrum: Ints
    peptides: Sequence[Peptide]
    entries: Entries
    ions: Array

    def stacked(self) -> Floats:
        """Return each ion's fitted intensity, plus that of other components' ions on the same peak."""
        return np.asarray(self.ions["fitted"] / np.where(self.ions["part"] > 0, self.ions["part"], 1))

    def names(self) -> tuple[list["IonName"], Ints]:
        """Return the distinct names of the ions, and each ion's place among them."""
        component, code = self.ions["component"], self.ions["code"]
        start, stop, loss, _, _ = _parts(code)
        letters = _letters(self.peptides).take(self.entries.residue_offsets[component] + start, mode="clip")
        immonium = np.where((stop - start == 1) & (loss == LESS_CO), letters, 0)
        keys = (code << 8 | immonium) << 16 | self.entries.lengths[component]
        keys, places = np.unique(keys, return_inverse=True)
        return [ion_name(key >> 24, key & 0xFFFF, key >> 16 & 255) for key in keys.tolist()], places


@dataclass(frozen=True)
class IonName:
    """An ion's label and kind. ``series`` and ``size`` place a plain b or y ion on the sequence."""

    text: str
    kind: int
    series: str = ""
    size: int = 0


@cache
def ion_name(code: int, length: int, immonium: int = 0) -> IonName:
    """Name an ion of a peptide of ``length`` residues; ``immonium`` is such an ion's letter, in ASCII.

    >>> ion_name(4 | 9 << 8 | 2 << 24, length=9)
    IonName(text='y5²⁺', kind=0, series='y', size=5)
    """
    start, stop, loss, charge, isotope = _parts(code)
    if stop == 0:
        return IonName("", ISOTOPE)
    is_precursor = stop - start == length
    plain = "M" + LOSS_NAMES[loss] if is_precursor else ion_label(_code(start, stop, loss, 1, 0), length)
    stem, dash, lost = (f"I{immonium:c}" if immonium else plain).partition("-")
    text = stem + (dash + lost).translate(_SUBSCRIPTS)
    if charge > 1:
        text = (f"[{text}]" if lost else text) + str(charge).translate(_SUPERSCRIPTS) + "⁺"
    if isotope:
        return IonName(f"{text} isotope +{isotope}", ISOTOPE)
    if loss != INTACT or not (start == 0 or stop == length):
        return IonName(text, MINOR)
    return IonName(text, MAIN) if is_precursor else IonName(text, MAIN, stem[0], stop - start)


def annotate(
    spectra: Spectra, spectrum: Ints, peptides: Sequence[Peptide], entries: Entries, shares: Floats,
    tolerances: Sequence[Tolerance],
) -> Mirrors:  # fmt: skip
    """Explain the peaks of spectra by their components, each with its share of the ion current.

    Library peaks are matched as the search matches them, and a peak that several components expect is divided
    in proportion to their fitted intensities. A peak that is left goes to the first component with an ion
    there: its precursor, a b, y, a2 or immonium ion, or a weaker loss or isotope of an ion that has a peak.
    """
    low, high = _peak_bounds(spectra, tolerances)

    def matched(ions: Array) -> Array:
        keys = spectrum[ions["component"]] * _STRIDE + ions["mz"]
        peak = np.searchsorted(high, keys, "right")
        ions["peak"] = np.where(keys >= low[peak], peak, NO_PEAK)
        return ions

    library = matched(_library_ions(entries, shares * spectra.currents()[spectrum]))
    # Of one entry's peaks, only the strongest takes an observed peak.
    library["peak"][~_is_first(library["component"] * (len(high) + 1) + library["peak"])] = NO_PEAK
    found = library["peak"] != NO_PEAK
    peak, fitted = library["peak"][found], library["fitted"][found].clip(1e-300)
    library["part"][found] = fitted / np.bincount(peak, fitted)[peak]

    ions = _with_free(library, matched(_sequence_ions(peptides, entries.charge.astype(np.int64))))
    for lost in (LESS_WATER, LESS_AMMONIA):
        start, stop, loss, charge, isotopes = _parts(ions["code"])
        is_terminal = (start == 0) | (stop == entries.lengths[ions["component"]])
        chosen = (ions["peak"] != NO_PEAK) & is_terminal & (loss == INTACT) & (isotopes == 0) & (charge > 0)
        parents, mz = ions[chosen], ions["mz"][chosen] - LOSS_MASSES[lost] / charge[chosen]
        lighter = matched(_ions(parents["component"], parents["code"] + _code(0, 0, lost, 0, 0), mz))
        ions = _with_free(
            ions, lighter[spectra.intensity[lighter["peak"]] <= spectra.intensity[parents["peak"]]]
        )
    for isotope in (1, 2):
        _, _, _, charge, isotopes = _parts(ions["code"])
        chosen = (ions["peak"] != NO_PEAK) & (isotopes == isotope - 1) & (charge > 0)
        parents, charge = ions[chosen], charge[chosen]
        codes = parents["code"] + _code(0, 0, 0, 0, 1)
        heavier = matched(_ions(parents["component"], codes, parents["mz"] + ISOTOPE_STEP / charge))
        ceiling = spectra.intensity[parents["peak"]] * parents["mz"] * charge / _ISOTOPE_MASS
        ions = _with_free(ions, heavier[spectra.intensity[heavier["peak"]] <= ceiling])
    return Mirrors(spectra, spectrum, peptides, entries, ions[np.argsort(ions["component"], kind="stable")])


def _peak_bounds(spectra: Spectra, tolerances: Sequence[Tolerance]) -> tuple[Floats, Floats]:
    """Return the m/z that each peak matches, at its spectrum's tolerance, on one axis for all spectra."""
    spectrum = np.repeat(np.arange(len(spectra)), np.diff(spectra.peak_offsets))
    low, high = np.tile(spectrum.astype(np.float64) * _STRIDE, (2, 1))
    for tolerance in set(tolerances):
        queries = prepare_queries(spectra.peak_offsets, spectra.mz, spectra.intensity, accuracy_of(tolerance))
        ours = np.array([one == tolerance for one in tolerances])[spectrum]
        low[ours] += queries.low[ours]
        high[ours] += queries.high[ours]
    return np.r_[low, np.inf], high


def component_notes(mirrors: Mirrors, sources: Sequence[str]) -> list[str]:
    """Return what the reader of a plot must know about each component, if anything."""
    flags = {
        "decoy": mirrors.entries.is_decoy,
        "upstream": np.array(sources) == "upstream",
        "predicted spectrum": mirrors.entries.replicates == 0,
    }
    return [", ".join(note for note, marks in flags.items() if marks[row]) for row in range(len(sources))]


def _ions(component: Ints, code: Array, mz: Array) -> Array:
    ions = np.zeros(len(component), ION)
    ions["component"], ions["code"], ions["mz"] = component, code, mz
    return ions


def _library_ions(entries: Entries, currents: Floats) -> Array:
    """Return the entries' peaks, scaled so that each entry's add up to its ion current."""
    component = np.repeat(np.arange(len(entries)), np.diff(entries.peak_offsets))
    ions = _ions(component, entries.peak_ion, entries.peak_mz)
    ions["fitted"] = entries.peak_weight.astype(np.float64) ** 2 * currents[component]
    return ions


def _sequence_ions(peptides: Sequence[Peptide], charges: Ints) -> Array:
    """Return the precursors and their losses, the b and y ions in rising charge, a2 and immonium ions."""
    lengths = np.array([len(peptide.sequence) for peptide in peptides])
    offsets = offsets_of(lengths)
    summed = np.cumsum([0.0, *(mass for peptide in peptides for mass in peptide.residue_masses())])
    whole, everyone = np.diff(summed[offsets]) + WATER, np.arange(len(peptides))
    parts = [
        _ions(everyone, _code(0, lengths, loss, charges, 0), (whole - LOSS_MASSES[loss]) / charges + PROTON)
        for loss in (INTACT, LESS_WATER, LESS_AMMONIA)
    ]
    component = np.repeat(everyone, lengths)
    site = np.arange(offsets[-1]) - offsets[component]
    prefix, length = summed[:-1] - summed[offsets[component]], lengths[component]
    for z in (1, 2, 3):
        for start, stop, mass, shortest in (
            (site, length, whole[component] - prefix, 1),
            (0, site, prefix, 2),
        ):
            ions = _ions(component, _code(start, stop, INTACT, z, 0), mass / z + PROTON)
            can_hold = (z < charges[component].clip(2)) & (stop - start >= max(shortest, 3 * (z - 1)))
            parts.append(ions[can_hold & (site > 0)])
    residue, has_immonium = np.diff(summed), np.isin(_letters(peptides), list(_IMMONIUM))
    for start, mass, chosen in (
        (0, prefix + residue, (site == 1) & (length > 2)),
        (site, residue, has_immonium),
    ):
        codes = _code(start, site + 1, LESS_CO, 1, 0)
        parts.append(_ions(component, codes, mass - LOSS_MASSES[LESS_CO] + PROTON)[chosen])
    return np.concatenate(parts)


def _letters(peptides: Sequence[Peptide]) -> Array:
    return np.frombuffer("".join(peptide.sequence for peptide in peptides).encode(), np.uint8)


def _is_first(keys: Ints) -> Bools:
    is_first = np.zeros(len(keys), np.bool_)
    is_first[np.unique(keys, return_index=True)[1]] = True
    return is_first


def _with_free(ions: Array, offered: Array) -> Array:
    """Add the offered ions that match a peak which no ion has yet; earlier components choose first."""
    offered = offered[(offered["peak"] != NO_PEAK) & ~np.isin(offered["peak"], ions["peak"])]
    offered = offered[np.argsort(offered["component"], kind="stable")]
    offered["part"] = 1
    return np.concatenate([ions, offered[_is_first(offered["peak"])]])
