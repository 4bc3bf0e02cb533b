"""The retention times of several runs, brought onto one scale by the peptides that they share."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from statistics import median
from typing import TypeVar

import numpy as np

from mixsplit.confidence.curves import Curve, fit_curve

K = TypeVar("K", bound=Hashable)
FEWEST_SHARED = 10


def median_times(times: Iterable[tuple[K, float | None]]) -> dict[K, float]:
    """Return the median time of each peptide that has any."""
    seen = defaultdict(list)
    for peptide, time in times:
        if time is not None:
            seen[peptide].append(time)
    return {peptide: median(values) for peptide, values in seen.items()}


def common_scale(sources: Sequence[Mapping[K, float]]) -> tuple[int, dict[int, Curve]]:
    """Return the source with the most peptides, and the curves that take the others' times to its scale.

    A source is aligned to all that are aligned already, so fractions join through their neighbours. One that
    shares too little with them, or in another order, gets no curve.
    """
    waiting = sorted(range(len(sources)), key=lambda one: (-len(sources[one]), sum(sources[one].values())))
    reference = waiting.pop(0)
    known, curves = dict(sources[reference]), {}
    while waiting:
        for number in waiting:
            if curve := _curve_to(known, sources[number]):
                curves[number] = curve
                new = {peptide: time for peptide, time in sources[number].items() if peptide not in known}
                known.update(zip(new, curve(list(new.values())).tolist(), strict=True))
        if curves.keys().isdisjoint(waiting):
            break
        waiting = [number for number in waiting if number not in curves]
    return reference, curves


def _curve_to(known: Mapping[K, float], times: Mapping[K, float]) -> Curve | None:
    shared = [(time, known[peptide]) for peptide, time in times.items() if peptide in known]
    return fit_curve(*np.transpose(shared)) if len(shared) >= FEWEST_SHARED else None
