"""An error that decoys show too seldom: the right composition, with its residues in the wrong order.

Of isomers that elute together and explain the same fragments, the better one claims them all. It is right
only as surely as it was better.
"""

import numpy as np

from mixsplit.engine.coelution.peaks import peak_odds
from mixsplit.run.dia.messages import Nominees
from mixsplit.runtime.arrays import Floats, Ints

NO_RIVAL = 1000.0
_ISOBARIC = 5e-6


def isomer_margins(nominees: Nominees, settled: Nominees, rows: Ints, sigma: float) -> Floats:
    """Return the log-odds by which some settled peaks, before any claims, led their best isomer that lost."""
    final = np.full(len(nominees.entries), -np.inf)
    np.maximum.at(final, settled.peaks["entry"], peak_odds(settled.peaks))
    lost = np.flatnonzero(final[nominees.peaks["entry"]] < 0)
    lost = lost[np.argsort(nominees.mz[lost], kind="stable")]
    ours, theirs, mz, charge = (
        settled.peaks[rows],
        nominees.peaks[lost],
        settled.mz[rows],
        nominees.entries.charge,
    )
    starts, stops = np.searchsorted(nominees.mz[lost], np.outer([1 - _ISOBARIC, 1 + _ISOBARIC], mz))
    margin, pending = np.full(len(rows), NO_RIVAL), np.flatnonzero(peak_odds(ours) >= 0)
    while len(pending := pending[starts[pending] < stops[pending]]):
        one, rival = ours[pending], theirs[starts[pending]]
        is_rival = (charge[one["entry"]] == charge[rival["entry"]]) & (
            np.abs(one["apex"] - rival["apex"]) < sigma
        )
        lead = one["alone"] + one["time_odds"] - rival["alone"] - rival["time_odds"]
        margin[pending] = np.minimum(margin[pending], np.where(is_rival, lead, NO_RIVAL))
        starts[pending] += 1
    return margin
