"""The files that the jobs read. Each is just large enough for its job to reach every step."""

from collections.abc import Iterator
from itertools import count, islice, product
from pathlib import Path

import numpy as np

from mixsplit.chemistry.peptide import PROTON, Modification, Peptide
from mixsplit.chromatography.ms1.surveys import survey_table
from mixsplit.example import SimulatedIon, msp_entry, simulate_ion, simulate_peaks, write_example
from mixsplit.formats.runs.binary import numpress_pic
from mixsplit.formats.runs.centroid import centroid, needs_centroiding
from mixsplit.formats.runs.mgf import write_mgf
from mixsplit.formats.runs.mobility import has_repeated_points, sum_near_points
from mixsplit.formats.runs.ms1 import Ms1Scan
from mixsplit.formats.runs.simple_mzml import write_mzml
from mixsplit.spectra.spectrum import Peaks, Spectrum

_WINDOWS = ((600.0, 625.0), (625.0, 650.0))
_CYCLES, _DIA_IONS = 70, 130


def write_inputs() -> None:
    """Write them to the current folder."""
    rng = np.random.default_rng(1)
    write_example(".", proteins=8, spectra=120)
    write_example("other", proteins=8, spectra=100)
    write_mgf("variants.mgf", _variants(rng), [])
    drawn = (simulate_ion(rng, f"P{number}") for number in count())
    ions = list(islice((ion for ion in drawn if _WINDOWS[0][0] < ion.mz < _WINDOWS[-1][1]), _DIA_IONS))
    Path("dia.msp").write_bytes("".join(map(msp_entry, ions)).encode())
    Path("dia.fasta").write_bytes(
        "".join(f">{ion.protein}\n{ion.peptide.sequence}\n" for ion in ions).encode()
    )
    for name, present in (("dia1.mzML", ions), ("dia2.mzML", ions[:-5])):
        write_mzml(name, list(_dia_scans(rng, present)), "Simulated")


def read_rare_peaks() -> None:
    """Use what only some instruments' files need: profiles, ion mobility frames and Numpress."""
    peaks = Peaks(np.linspace(500, 500.1, 30), np.ones(30))
    needs_centroiding(peaks, None)
    centroid(peaks)
    has_repeated_points(peaks)
    sum_near_points(peaks)
    survey_table([Ms1Scan(0.0, peaks, np.ones(30), (400.0, 600.0), None)])
    numpress_pic(b"\x88")


def _variants(rng: np.random.Generator) -> Iterator[Spectrum]:
    """Yield spectra of a few peptides, each with several mass shifts, so that a network finds pairs."""
    sequences = [simulate_ion(rng, "").peptide.sequence for _ in range(10)]
    for index, (sequence, shift) in enumerate(product(sequences, (14.016, 42.011, 79.966))):
        peptide = Peptide(sequence, ((4, Modification(shift)),))
        prefixes = np.cumsum(peptide.residue_masses())[:-1]
        mz = np.sort(np.r_[prefixes, peptide.mass - prefixes] + PROTON)
        yield Spectrum(f"scan={index + 1}", index, Peaks(mz, np.ones(len(mz))), peptide.mz(2), (2,))


def _dia_scans(rng: np.random.Generator, ions: list[SimulatedIon]) -> Iterator[Spectrum]:
    """Yield cycles of an MS1 scan and a scan of each window, while the ions elute one after another."""
    ions_at = list(zip(ions, np.linspace(4, _CYCLES - 5, _DIA_IONS), strict=False))
    for index, (cycle, window) in enumerate(product(range(_CYCLES), (None, *_WINDOWS))):
        eluting = [(ion, float(np.exp(-((cycle - apex) ** 2) / 4))) for ion, apex in ions_at]
        eluting = sorted((pair for pair in eluting if pair[1] > 0.01), key=lambda pair: pair[0].mz)
        if window:
            peaks = simulate_peaks(rng, [pair for pair in eluting if window[0] <= pair[0].mz < window[1]])
        else:
            peaks = Peaks(*np.array([(ion.mz, 1e6 * height) for ion, height in eluting]).reshape(-1, 2).T)
        centre = window and sum(window) / 2
        yield Spectrum(f"scan={index + 1}", index, peaks, centre, retention_time=index / 2, isolation=window)
