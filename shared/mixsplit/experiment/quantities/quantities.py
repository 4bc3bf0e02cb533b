"""From an experiment to quantities of ions, peptides and proteins that can be compared between runs."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from mixsplit.chromatography.measuring import Areas, Measured
from mixsplit.experiment.experiment import Experiment, accept_at
from mixsplit.experiment.fragment_areas import measure_fragments
from mixsplit.experiment.quantities import ms1
from mixsplit.experiment.quantities.identified import Identified, PeptideIons
from mixsplit.experiment.quantities.normalisation import run_factors
from mixsplit.experiment.quantities.requests import Plan, Request
from mixsplit.experiment.quantities.summing import filled_sums, max_lfq
from mixsplit.experiment.quantities.transfers import Candidates, TransferErrors
from mixsplit.runtime.arrays import Bools, Floats, Floats32, Ints
from mixsplit.runtime.listing import first_few
from mixsplit.runtime.shelf import Shelf, Shelved
from mixsplit.runtime.tables import Table, column


@dataclass(frozen=True, eq=False)
class Precursors(Table):
    """The ions of one run, in rising order. One without a peak has the time of its best match, and NaN."""

    ion: Ints = column("<i8")
    q_value: Floats = column("<f8")
    time: Floats = column("<f8")
    area: Floats32 = column("<f4")
    width: Floats32 = column("<f4")
    observed_mz: Floats = column("<f8")
    is_transferred: Bools = column("?")


@dataclass(frozen=True, eq=False)
class Drawn:
    """Some ions of one run, in rising order, with their traces."""

    ion: Ints
    traces: Areas


@dataclass(frozen=True, eq=False)
class MeasuredRun:
    """What was measured in one run. ``lack`` says why nothing was, if so."""

    precursors: Shelved[Precursors]
    drawn: Shelved[Drawn]
    lack: str
    mass_shift_ppm: float


@dataclass(frozen=True, eq=False)
class Quantities:
    """The quantities of an experiment. Matrices have a row for each run, and NaN where there is none.

    The last three have a column for each of the ``accepted`` ions. ``of_ions`` holds areas times the runs'
    ``factors``. An ion ``is_firm`` if its own match passes among the run's ions, or if no ion's does.
    """

    experiment: Experiment
    ions: PeptideIons
    runs: list[MeasuredRun]
    accepted: Ints
    factors: Floats
    of_ions: Floats32
    is_transferred: Bools
    is_firm: Bools

    def precursors(self, number: int) -> Precursors:
        """Fetch the ions of one run from the disk."""
        return self.runs[number].precursors.get()

    def of_peptides(self, peptides: Ints) -> Floats32:
        """Return the quantities of some of the catalogue's peptides, from their charges."""
        peptide = self.experiment.catalogue.peptide[self.ions.entry[self.accepted]]
        return filled_sums(self.of_ions, _places(peptide, peptides), len(peptides))

    def of_proteins(self, groups: Ints) -> Floats32:
        """Return the quantities of some protein groups, from their unique and razor peptides.

        It takes one firm ion or two others to put a protein in a run: an absent one has many chances.
        """
        group = _places(self.experiment.catalogue.groups.of_match[self.ions.entry[self.accepted]], groups)
        quantities = self.of_ions.copy()
        for ours, is_firm in zip(quantities, self.is_firm, strict=True):
            support = np.bincount(group + 1, np.isfinite(ours) * (1 + is_firm), len(groups) + 1)
            ours[support[group + 1] < 2] = np.nan
        return max_lfq(quantities, group, len(groups))

    def lacks(self) -> list[str]:
        """Return a line for each reason that runs have no quantities."""
        names: dict[str, list[str]] = {}
        for name, run in zip(self.experiment.names, self.runs, strict=True):
            names.setdefault(run.lack, []).append(name)
        return [f"No quantities for {first_few(ours)}: {lack}." for lack, ours in names.items() if lack]


def quantify(experiment: Experiment) -> Quantities:
    """Align the runs, measure each one's ions and transfers, accept transfers, and normalise."""
    plan, shelf, answers, candidates = Plan.of(experiment), Shelf(), {}, {}
    for request, measured in _answers(plan):
        ion = plan.ions.of_entry[request.entry]
        answers[request.number] = shelf.put(_Answer(ion, measured))
        candidates[request.number] = shelf.put(_candidates(plan, ion, measured.areas))
    errors = TransferErrors.of(list(candidates.values()))

    ions, own, accepted, runs, shelf = plan.ions, plan.runs, plan.leading.ion, [], Shelf()
    del plan
    areas = np.full((len(own), len(accepted)), np.nan, np.float32)
    is_transferred, is_firm = np.zeros((2, *areas.shape), np.bool_)
    for number, stored in enumerate(own):
        answer, transfers = answers[number].get(), candidates[number].get()
        q, transfer_q = errors.q_values(transfers), np.full(len(answer.ion), np.nan)
        transfer_q[transfers.row] = np.where(q <= accept_at(experiment.settings), q, np.nan)
        found = _precursors(matched := stored.get(), answer, transfer_q)
        firm = matched.ion[matched.is_sure if matched.is_sure.any() else matched.is_accepted]
        is_firm[number, np.searchsorted(accepted, firm)] = True
        rows = np.flatnonzero(np.isfinite(found.area))
        columns = np.searchsorted(accepted, found.ion[rows])
        areas[number, columns], is_transferred[number, columns] = found.area[rows], found.is_transferred[rows]
        drawn, measured = shelf.put(_drawn(answer, found.ion[rows])), answer.measured
        runs.append(MeasuredRun(shelf.put(found), drawn, measured.lack, measured.mass_shift_ppm))
    factors = run_factors(areas)
    areas *= factors[:, None].astype(np.float32)
    return Quantities(experiment, ions, runs, accepted, factors, areas, is_transferred, is_firm)


@dataclass(frozen=True, eq=False)
class _Answer:
    """What a run measured, with the ``ion`` of each row."""

    ion: Ints
    measured: Measured


def _answers(plan: Plan) -> Iterator[tuple[Request, Measured]]:
    """Yield each run's request with its answer: from fragments in DIA, and else from MS1."""
    waiting: deque[Request] = deque()

    def requests(numbers: Iterable[int]) -> Iterator[Request]:
        for number in numbers:
            waiting.append(request := plan.request(number))
            yield request

    traced = []
    for number, run in enumerate(plan.experiment.runs):
        if plan.are_dia[number]:
            request = plan.request(number)
            yield request, measure_fragments(plan.experiment.result(number), request.entry, request.sought)
        elif lack := ms1.obstacle(run.file):
            yield (request := plan.request(number)), Measured.nothing(len(request.sought), lack)
        else:
            traced.append(number)
    for measured in ms1.measure(plan.experiment, requests(traced)) if traced else ():
        yield waiting.popleft(), measured


def _candidates(plan: Plan, ion: Ints, areas: Areas) -> Candidates:
    rows = np.flatnonzero(np.isfinite(areas.transfer_score))
    return Candidates.of(
        row=rows,
        score=areas.transfer_score[rows],
        strength=plan.leading.strength[np.searchsorted(plan.leading.ion, ion[rows])],
        is_decoy_transfer=areas.is_decoy_transfer[rows],
        is_decoy=plan.ions.are_decoys(ion[rows]),
    )


def _precursors(own: Identified, answer: _Answer, transfer_q: Floats) -> Precursors:
    """Return a run's own ions, and those with a peak and a ``transfer_q``."""
    is_kept = np.isfinite(transfer_q) | np.isin(answer.ion, own.ion)
    peaks = np.flatnonzero(is_kept & np.isfinite(answer.measured.areas.area))
    ion, found = np.union1d(own.ion, answer.ion[peaks]), answer.measured.areas.take(peaks)

    def spread(ions: Ints, values: Floats) -> Floats:
        column = np.full(len(ion), np.nan)
        column[np.searchsorted(ion, ions)] = values
        return column

    at_peaks = partial(spread, answer.ion[peaks])
    q, apex = at_peaks(transfer_q[peaks]), at_peaks(found.apex)
    return Precursors.of(
        ion=ion,
        q_value=np.where(np.isnan(q), spread(own.ion, own.q_value), q),
        time=np.where(np.isnan(apex), spread(own.ion, own.time), apex),
        area=at_peaks(found.area),
        width=at_peaks(found.width),
        observed_mz=at_peaks(np.where(found.observed_mz > 0, found.observed_mz, np.nan)),
        is_transferred=np.isfinite(q),
    )


def _drawn(answer: _Answer, kept: Ints) -> Drawn:
    areas = answer.measured.areas
    rows = np.flatnonzero(np.diff(areas.point_offsets))
    rows = rows[np.isin(answer.ion[rows], kept)]
    return Drawn(answer.ion[rows], areas.take(rows))


def _places(numbers: Ints, listed: Ints) -> Ints:
    """Return the place of each number in a list, or -1."""
    place = np.full(max(numbers.max(initial=0), listed.max(initial=0)) + 2, -1)
    place[listed] = np.arange(len(listed))
    return place[numbers]
