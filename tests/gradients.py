"""Small DIA runs with a known content."""

from functools import cache
from itertools import islice, pairwise

import numpy as np

import mixsplit
from mixsplit.chemistry.peptide import PROTON
from mixsplit.example.experiment import eluting
from mixsplit.example.gradient import Gradient, acquire_dia
from mixsplit.example.ions import SimulatedIon, fasta_text, msp_entry, simulate_ion
from mixsplit.formats.runs.simple_mzml import write_mzml
from mixsplit.spectra.spectrum import Peaks

SECONDS = 44
FIXED = list(pairwise(range(600, 721, 40)))


@cache
def sample():
    """Return 120 eluting ions, and 120 that the library lists though they are not there."""
    rng = np.random.default_rng(5)
    drawn = (simulate_ion(rng, f"P{number // 40}") for number in range(10**6))
    ions = list(islice((ion for ion in drawn if 600 < ion.mz < 720), 240))
    everything = eluting(rng, ions, SECONDS)
    return everything[::2], everything[1::2]


def write_library(folder, more=()):
    listed = [*sample()[0], *sample()[1], *more]
    (folder / "library.msp").write_text("".join(msp_entry(one.ion, one.apex) for one in listed))
    (folder / "proteins.fasta").write_text(fasta_text([one.ion for one in listed]))
    return folder / "library.msp"


def scans_of(cycles=(FIXED,), present=None, has_survey=True, seed=1, **peaks):
    """Return the scans of a run that goes through these cycles of windows in turn."""
    gradient = Gradient(np.random.default_rng(seed), present or sample()[0], **peaks)
    return acquire_dia(gradient, (list(cycles) * SECONDS)[:SECONDS], has_survey)


def write_run(path, scans):
    path.unlink(missing_ok=True)
    write_mzml(path, scans, "Simulated")
    return path


def searched(folder, scans, more=(), **settings):
    run, library = write_run(folder / "run.mzML", scans), write_library(folder, more)
    return mixsplit.search(run, library, settings=mixsplit.SearchSettings(**settings), threads=1)


def accepted(result):
    table = result.to_pandas("precursors")
    return table[(table.q_value <= 0.01) & ~table.is_decoy]


def sequences(some):
    return {one.ion.peptide.sequence for one in some}


def ion_of(peptide, like):
    """Return a relative of an ion, whose b and y ions are as strong as that one's at the same cleavage."""

    def ladder(of):
        prefixes = np.cumsum(of.residue_masses())[:-1]
        return np.r_[prefixes[1:], of.mass - prefixes] + PROTON

    mz, heights = ladder(peptide), np.interp(ladder(like.peptide), *like.peaks)
    heights = np.resize(heights, len(mz))
    return SimulatedIon(peptide, like.charge, like.protein, Peaks(np.sort(mz), heights[np.argsort(mz)]))
