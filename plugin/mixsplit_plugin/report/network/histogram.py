"""The histogram of mass differences as shapes to draw, in pixels."""

import math
from dataclasses import dataclass

from mixsplit.network.pairs.shifts import Shift
from mixsplit_plugin.report.network.layout import WIDTH

HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 380.0, 52.0, WIDTH - 16, 130.0, 336.0
MOST_LABELS = 30
LABEL_GAP = 13.0
LONGEST_LABEL = 24


@dataclass(frozen=True)
class Bar:
    """One peak. Only high ones that have the room get a label."""

    shift: Shift
    x: float
    top: float
    label: str


@dataclass(frozen=True)
class Histogram:
    """Bars, the lowest first, and each axis's ticks as a value and a place."""

    bars: list[Bar]
    x_ticks: list[tuple[int, float]]
    y_ticks: list[tuple[int, float]]


def draw_histogram(shifts: list[Shift]) -> Histogram:
    """Draw the peaks, which come with the highest first."""
    masses = _ticks(max(shift.mass for shift in shifts), 10)
    counts = _ticks(shifts[0].pairs, 5)

    def x_of(mass: float) -> float:
        return round(LEFT + (RIGHT - LEFT) * mass / masses[-1], 1)

    def y_of(count: int) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * count / counts[-1], 1)

    bars: list[Bar] = []
    labelled: list[float] = []
    for shift in shifts:
        x, label = x_of(shift.mass), ""
        has_room = len(labelled) < MOST_LABELS and all(abs(x - other) >= LABEL_GAP for other in labelled)
        # A label stands above its bar, so no higher bar may be near it.
        if has_room and all(abs(x - bar.x) >= LABEL_GAP / 2 for bar in bars):
            label = f"{shift.mass:.0f} {(*shift.names, '?')[0]}"
            label = label if len(label) <= LONGEST_LABEL else label[: LONGEST_LABEL - 1] + "…"
            labelled.append(x)
        bars.append(Bar(shift, x, y_of(shift.pairs), label))
    return Histogram(bars[::-1], [(m, x_of(m)) for m in masses], [(n, y_of(n)) for n in counts])


def _ticks(largest: float, most: int) -> list[int]:
    """Return round whole numbers from 0 to ``largest`` or just beyond."""
    steps = (digit * 10**power for power in range(12) for digit in (1, 2, 5))
    step = next(step for step in steps if step * most >= largest)
    return [step * number for number in range(math.ceil(largest / step) + 1)]
