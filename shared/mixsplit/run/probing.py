"""The first pass: a sample of each analyser's spectra is searched, for matches that are beyond doubt."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.confidence.fdr import q_values
from mixsplit.engine.findings import Findings, log_odds
from mixsplit.engine.parameters import Parameters
from mixsplit.library.entries import Entries
from mixsplit.run.loading import Run
from mixsplit.run.mass_errors import Line, peak_errors, spread_of
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints, ragged_take
from mixsplit.spectra.analysers import Analyser
from mixsplit.spectra.queries import Accuracy
from mixsplit.spectra.table import Spectra

FINE_PROBE, COARSE_PROBE = Tolerance(da=0.04), Tolerance(da=0.5)
SAMPLE_SIZES = (1200, 10_000)
"""The larger sample is searched only if the smaller gives fewer than `AMPLE_MATCHES`."""
SMALLEST_SAMPLE = 400
"""Of each analyser, however many share a pass."""
AMPLE_MATCHES = 150
FEWEST_MATCHES = 8
BEYOND_DOUBT = 20.0
SELECTED_ION_PPM = 40.0
"""The half width of the narrow windows that a first pass over a vast search space tries."""
_NARROW_CANDIDATES = 6


@dataclass(frozen=True, eq=False)
class Bundle:
    """The spectra of some runs as one table. ``analyser`` is each one's place in ``analysers``."""

    spectra: Spectra
    analysers: list[Analyser]
    analyser: Ints

    @classmethod
    def of(cls, runs: Sequence[Run]) -> Self:
        """Join runs. The spectra of a single one are not copied."""
        analysers: list[Analyser] = []
        places = []
        for number, run in enumerate(runs):
            places.append(run.contents.labels.analyser.astype(np.int64) + len(analysers))
            analysers += [replace(analyser, run=number) for analyser in run.contents.analysers]
        spectra = Spectra.concatenate([run.spectra for run in runs]) if runs[1:] else runs[0].spectra
        return cls(spectra, analysers, np.concatenate(places))


@dataclass(frozen=True, eq=False)
class Probe:
    """The spectra that a first pass has identified, with their confident components and their analysers."""

    spectra: Spectra
    analyser: Ints
    found: Findings

    def __len__(self) -> int:
        return len(self.spectra)

    @property
    def firsts(self) -> tuple[Array, Entries]:
        """The first component of each spectrum, and its entry."""
        first = np.flatnonzero(self.found.components["rank"] == 0)
        return self.found.components[first], self.found.entries.take(first)

    def where(self, is_kept: Bools) -> Self:
        """Return some of the spectra."""
        rows, found = np.flatnonzero(is_kept), self.found
        ours = np.flatnonzero(is_kept[found.components["spectrum"]])
        components = found.components[ours]
        components["spectrum"] = np.searchsorted(rows, components["spectrum"])
        owners = found.owners[ragged_take(self.spectra.peak_offsets, rows)[1]]
        kept = Findings(components, found.entries.take(ours), owners)
        return type(self)(self.spectra.take(rows), self.analyser[rows], kept)

    @classmethod
    def concatenate(cls, probes: Sequence[Self]) -> Self:
        """Return the spectra of all the probes."""
        found = Findings.concatenate([probe.found for probe in probes])
        found.components["spectrum"] = np.cumsum(found.components["rank"] == 0) - 1
        spectra = Spectra.concatenate([probe.spectra for probe in probes])
        return cls(spectra, np.concatenate([probe.analyser for probe in probes]), found)

    def spread(self) -> float:
        """Return the spread of fragment errors in Da, whatever the tolerance of the pass."""
        error = peak_errors(self.spectra, self.firsts[1], reach=0.7, strongest=6).error
        return spread_of(error - np.median(error)) if len(error) else np.inf

    def precursor_errors(self) -> Floats:
        """Return the error of each spectrum's selected ion in ppm, or NaN."""
        return np.asarray(self.firsts[0]["precursor_error_ppm"], np.float64)

    def fits(self, tolerance: Tolerance) -> bool:
        """Tell whether there are enough matches, and their errors lie well within this tolerance."""
        return len(self) >= FEWEST_MATCHES and self.spread() < tolerance.at(500) / 2


def accuracy_of(tolerance: Tolerance, spread: Line | None = None) -> Accuracy:
    """Return a tolerance with the measured spread of errors or, if there is none, a quarter of itself."""
    spread = spread or Line(tolerance.da / 4, tolerance.ppm / 4)
    return Accuracy(float(tolerance.da), float(tolerance.ppm), spread.da, spread.ppm)


@dataclass(frozen=True, eq=False)
class FirstPass:
    """How to search a sample. If the search space ``is_vast``, the selected ions alone are tried first."""

    bundle: Bundle
    start: Parameters
    given: Tolerance | None
    search: Callable[[Spectra, Parameters], Findings]
    is_vast: bool = False

    def probes(self) -> list[Probe]:
        """Return each analyser's matches.

        Analysers that look alike are searched together, since a small run has too few decoys of its own.
        One that this does not suit is searched again without the others.
        """
        probes: dict[int, Probe] = {}
        for is_sharp in (True, False):
            pending = [n for n, analyser in enumerate(self.bundle.analysers) if analyser.is_sharp == is_sharp]
            while pending:
                probe, tolerance = self._selected_ions(pending, is_sharp) or self._best(pending, is_sharp)
                for number in pending:
                    own = probe.where(probe.analyser == number)
                    probes[number] = max(own, probes.get(number, own), key=len)
                left = [number for number in pending if not probes[number].fits(tolerance)]
                pending = left if len(left) < len(pending) else []
        return [probes[number] for number in sorted(probes)]

    def _selected_ions(self, analysers: list[int], is_sharp: bool) -> tuple[Probe, Tolerance] | None:
        """Search narrow windows, and return None unless that shows the selected ions to be accurate."""
        if not self.is_vast or np.isnan(self.bundle.spectra.precursor_mz).any():
            return None
        probe, tolerance = self._best(analysers, is_sharp, is_narrow=True)
        _, distinct = np.unique(probe.firsts[1].precursor_mz, return_index=True)
        errors = probe.precursor_errors()[distinct]
        errors = errors[np.isfinite(errors)]
        if len(errors) < FEWEST_MATCHES:
            return None
        # By chance, a quarter of the errors would be this close.
        is_close = np.abs(errors - np.median(errors)) <= SELECTED_ION_PPM / 4
        return (probe, tolerance) if is_close.mean() >= 0.8 else None

    def _best(self, analysers: list[int], is_sharp: bool, is_narrow: bool = False) -> tuple[Probe, Tolerance]:
        """Search at the tolerance that is given or likely, and at the other kind if that seems wrong."""
        likely = self.given or (FINE_PROBE if is_sharp else COARSE_PROBE)
        tolerances = [likely, COARSE_PROBE if likely.is_fine else FINE_PROBE]
        members = [np.flatnonzero(self.bundle.analyser == number) for number in analysers]
        for size in SAMPLE_SIZES:
            each = max(size // len(members), SMALLEST_SAMPLE)
            rows = np.unique(np.concatenate([_spread_over(ours, each) for ours in members]))
            tried = []
            for tolerance in tolerances:
                tried.append((self._confident(rows, tolerance, is_narrow), tolerance))
                if tried[-1][0].fits(tolerance):
                    tried, tolerances = tried[-1:], [tolerance]
                    break
            best = max(tried, key=lambda attempt: len(attempt[0]))
            if len(best[0]) >= AMPLE_MATCHES or len(rows) == sum(map(len, members)):
                break
        return best

    def _confident(self, rows: Ints, tolerance: Tolerance, is_narrow: bool) -> Probe:
        sample = self.bundle.spectra.take(rows)
        if is_narrow:
            selected, reach = sample.precursor_mz, SELECTED_ION_PPM * 1e-6 * sample.precursor_mz
            sample = replace(sample, window_low=selected - reach, window_high=selected + reach)
        quick = self.start.changed(accuracy=accuracy_of(tolerance), mixgf="off", max_peptides=2)
        if is_narrow:
            quick = quick.changed(candidates=min(quick.candidates, _NARROW_CANDIDATES))
        found = self.search(sample, quick)
        components, is_decoy = found.components, found.entries.is_decoy
        score, kept = log_odds(components), np.zeros(len(components), np.bool_)
        for rank in (0, 1):
            ours = np.flatnonzero((components["rank"] == rank) & (found.entries.lengths > 0))
            ours = ours[kept[ours - 1]] if rank else ours
            beyond_doubt = score[ours] > max(BEYOND_DOUBT, score[ours[is_decoy[ours]]].max(initial=0))
            kept[ours] = ((q_values(score[ours], is_decoy[ours]) <= 0.02) | beyond_doubt) & ~is_decoy[ours]
        confident = Findings(components[kept], found.entries.take(np.flatnonzero(kept)), found.owners)
        is_identified = np.isin(np.arange(len(rows)), confident.components["spectrum"])
        return Probe(sample, self.bundle.analyser[rows], confident).where(is_identified)


def _spread_over(rows: Ints, size: int) -> Ints:
    return rows[np.linspace(0, len(rows) - 1, min(size, len(rows))).astype(np.int64)]
