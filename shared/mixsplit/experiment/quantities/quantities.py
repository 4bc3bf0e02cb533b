"""From an experiment to quantities of ions, peptides and proteins that can be compared between runs."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mixsplit.chromatography.measuring import Areas, Measured
from mixsplit.experiment.experiment import Experiment
from mixsplit.experiment.quantities import ms1
from mixsplit.experiment.quantities.identified import Identified, PeptideIons
from mixsplit.experiment.quantities.normalisation import run_factors
from mixsplit.experiment.quantities.requests import Plan, Request
from mixsplit.experiment.quantities.summing import filled_sums, max_lfq
from mixsplit.runtime.arrays import Bools, Floats, Floats32, Ints
from mixsplit.runtime.shelf import Shelf, Shelved
from mixsplit.runtime.tables import Table, column

_NAMED = 3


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

    ``of_ions`` and ``is_transferred`` have a column for each of the ``accepted`` ions. The former holds
    areas times the runs' ``factors``.
    """

    experiment: Experiment
    ions: PeptideIons
    runs: list[MeasuredRun]
    accepted: Ints
    factors: Floats
    of_ions: Floats32
    is_transferred: Bools

    def precursors(self, number: int) -> Precursors:
        """Fetch the ions of one run from the disk."""
        return self.runs[number].precursors.get()

    def of_peptides(self, peptides: Ints) -> Floats32:
        """Return the quantities of some of the catalogue's peptides, from their charges."""
        peptide = self.experiment.catalogue.peptide[self.ions.entry[self.accepted]]
        return filled_sums(self.of_ions, _places(peptide, peptides), len(peptides))

    def of_proteins(self, groups: Ints) -> Floats32:
        """Return the quantities of some protein groups, from their unique and razor peptides.

        One transfer alone does not put a protein in a run: an absent one has a chance for each of its ions.
        """
        group = _places(self.experiment.catalogue.groups.of_match[self.ions.entry[self.accepted]], groups)
        quantities = self.of_ions.copy()
        for ours, is_transferred in zip(quantities, self.is_transferred, strict=True):
            support = np.bincount(group + 1, np.isfinite(ours) * (2 - is_transferred), len(groups) + 1)
            ours[support[group + 1] < 2] = np.nan
        return max_lfq(quantities, group, len(groups))

    def lacks(self) -> list[str]:
        """Return a line for each reason that runs have no quantities."""
        names: dict[str, list[str]] = {}
        for name, run in zip(self.experiment.names, self.runs, strict=True):
            names.setdefault(run.lack, []).append(name)
        return [
            f"No quantities for {', '.join(ours[:_NAMED])}"
            + (f" and {len(ours) - _NAMED} more" if len(ours) > _NAMED else "")
            + f": {lack}."
            for lack, ours in names.items()
            if lack
        ]


def quantify(experiment: Experiment) -> Quantities:
    """Align the runs, measure each one's ions and transfers, and normalise."""
    plan, shelf, runs = Plan.of(experiment), Shelf(), {}
    accepted = plan.leading.ion
    areas = np.full((len(plan.runs), len(accepted)), np.nan, np.float32)
    is_transferred = np.zeros(areas.shape, np.bool_)
    for request, measured in _answers(plan):
        number, ion, found = request.number, plan.ions.of_entry[request.entry], measured.areas
        columns, drawn = np.searchsorted(accepted, ion), np.flatnonzero(np.diff(found.point_offsets))
        areas[number, columns], is_transferred[number, columns] = found.area, np.isfinite(found.transfer_q)
        runs[number] = MeasuredRun(
            precursors=shelf.put(_precursors(plan.runs[number].get(), ion, found)),
            drawn=shelf.put(Drawn(ion[drawn], found.take(drawn))),
            lack=measured.lack,
            mass_shift_ppm=measured.mass_shift_ppm,
        )
    ions, in_order = plan.ions, [runs[number] for number in range(len(runs))]
    del plan
    factors = run_factors(areas)
    areas *= factors[:, None].astype(np.float32)
    return Quantities(experiment, ions, in_order, accepted, factors, areas, is_transferred)


def _answers(plan: Plan) -> Iterator[tuple[Request, Measured]]:
    """Yield each run's request with its answer."""
    waiting: deque[Request] = deque()

    def requests(numbers: Iterable[int]) -> Iterator[Request]:
        for number in numbers:
            waiting.append(request := plan.request(number))
            yield request

    for measured in ms1.measure(plan.experiment, requests(range(len(plan.runs)))):
        yield waiting.popleft(), measured


def _precursors(own: Identified, sought: Ints, found: Areas) -> Precursors:
    """Return a run's own ions and its transfers, given what was ``found`` of the ions ``sought``."""
    ion = np.union1d(own.ion, sought[np.isfinite(found.transfer_q)])
    q, time, area, width, observed_mz, transfer_q = np.full((6, len(ion)), np.nan)
    rows = np.searchsorted(ion, own.ion)
    q[rows], time[rows] = own.q_value, own.time
    peaks = np.flatnonzero(np.isfinite(found.area) & np.isin(sought, ion))
    rows, found = np.searchsorted(ion, sought[peaks]), found.take(peaks)
    time[rows], area[rows], width[rows], transfer_q[rows] = (
        found.apex,
        found.area,
        found.width,
        found.transfer_q,
    )
    observed_mz[rows] = np.where(found.observed_mz > 0, found.observed_mz, np.nan)
    return Precursors.of(
        ion=ion,
        q_value=np.where(np.isnan(transfer_q), q, transfer_q),
        time=time,
        area=area,
        width=width,
        observed_mz=observed_mz,
        is_transferred=np.isfinite(transfer_q),
    )


def _places(numbers: Ints, listed: Ints) -> Ints:
    """Return the place of each number in a list, or -1."""
    place = np.full(max(numbers.max(initial=0), listed.max(initial=0)) + 2, -1)
    place[listed] = np.arange(len(listed))
    return place[numbers]
