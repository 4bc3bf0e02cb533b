"""From measured spectra to scored PRM spectra, with each one's charge and parent mass settled."""

import numpy as np

from mixsplit.chemistry.limits import MAX_MZ
from mixsplit.chemistry.peptide import PROTON, WATER
from mixsplit.chemistry.tolerance import MAX_DA, MAX_PPM, Tolerance
from mixsplit.engine.mixgf.prm import prm_peaks
from mixsplit.network.pairs.job import Job
from mixsplit.network.pairs.precursors import settle_precursor
from mixsplit.network.pairs.scans import STRONGEST_PEAKS
from mixsplit.network.pairs.spectra import (
    HEAVIEST,
    LIGHTEST,
    MEAN_RESIDUE,
    PrmSpectra,
    batches,
    number_in,
    require,
    table_in,
)
from mixsplit.runtime.arrays import Array, Floats, Ints
from mixsplit.runtime.messages import Message
from mixsplit.runtime.tasks import Task
from mixsplit.spectra.scans import Scans, strongest

PEAKS_PER_RESIDUE = 8
"""A PRM spectrum keeps this many masses for each residue that its peptide is likely to have."""
ISOTOPE_REACH = 1.5
BATCH = 500


def score_scans(scans: Scans, job: Job) -> tuple[PrmSpectra, Ints]:
    """Return each scan's PRM spectrum and charge."""
    fragment, precursor = job.tolerances.fragment, job.tolerances.precursor
    common = {"da": fragment.da, "ppm": fragment.ppm, "parent_da": precursor.da, "parent_ppm": precursor.ppm}
    tasks = (
        Task("network_score", {"scans": scans.slice(a, b).arrays(), **common}, label=f"spectra {a + 1}-{b}")
        for a, b in batches(len(scans), BATCH)
    )
    parts, charges = [], [np.zeros(0, np.int64)]
    for result in job.executor.map(tasks):
        parts.append(PrmSpectra.checked(result["spectra"]))
        charges.append(result["charges"])
        job.progress("Scoring spectra", sum(map(len, parts)), len(scans))
    return PrmSpectra.concatenate(parts), np.concatenate(charges)


def score_batch(message: Message) -> Message:
    """Handle a ``network_score`` task."""
    scans = table_in(message, "scans", Scans)
    fragment, precursor = (
        Tolerance(number_in(message, f"{of}da", 0, MAX_DA), number_in(message, f"{of}ppm", 0, MAX_PPM))
        for of in ("", "parent_")
    )
    require(fragment.at(1) > 0, "the tolerance is 0")
    parents, charges, rows = [], [], []
    for row in range(len(scans)):
        peaks = scans.peaks(row)
        masses = {z: (scans.precursor_mz[row] - PROTON) * z for z in scans.charges_of(row)}
        require(masses and all(LIGHTEST <= mass <= HEAVIEST for mass in masses.values()), "no peptide's mass")
        require(0 < len(peaks.mz) <= STRONGEST_PEAKS and (np.diff(peaks.mz) >= 0).all(), "disordered peaks")
        require(peaks.mz[0] > 0 and peaks.mz[-1] <= MAX_MZ and peaks.intensity.min() > 0, "stray peaks")
        charge, mass = settle_precursor(peaks, masses, fragment, precursor)
        parents.append(mass - WATER)
        charges.append(charge)
        rows.append(_best_masses(*prm_peaks(peaks, mass, charge, fragment), mass - WATER))
    return {"spectra": PrmSpectra.of_rows(parents, rows).arrays(), "charges": np.array(charges, np.int64)}


def _best_masses(masses: Floats, scores: Floats, parent: float) -> tuple[Array, Array]:
    """Keep the best masses that leave room for a residue on each side and are no better one's isotope."""
    kept = (masses > 56) & (masses < parent - 56)
    for step in (1, 2):
        close = masses[step:] - masses[:-step] < ISOTOPE_REACH
        kept[step:] &= ~(close & (scores[:-step] >= scores[step:]))
        kept[:-step] &= ~(close & (scores[step:] > scores[:-step]))
    best = strongest(scores[kept], int(PEAKS_PER_RESIDUE * parent / MEAN_RESIDUE))
    return masses[kept][best], scores[kept][best]
