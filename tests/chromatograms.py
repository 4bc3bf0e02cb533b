"""MS1 scans with planted elution peaks, and a small label-free experiment made of them."""

from dataclasses import dataclass

import numpy as np

from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.example import msp_entry, simulate_ion, simulate_peaks
from mixsplit.formats.runs.simple_mzml import write_mzml
from mixsplit.spectra.spectrum import Peaks, Spectrum

SIGMA, FLOOR = 3.0, 100.0
TIMES = np.arange(0.0, 300.0, 2.0)


@dataclass(frozen=True)
class Planted:
    """Ions whose Gaussian peaks have these areas, summed over the isotopes."""

    mz: np.ndarray
    charge: np.ndarray
    apex: np.ndarray
    area: np.ndarray

    @classmethod
    def random(cls, rng, count):
        mz, apex = rng.uniform(400, 1000, count), rng.uniform(20, 280, count)
        return cls(mz, rng.integers(2, 4, count), apex, rng.lognormal(12.5, 0.7, count))

    def scan(self, rng, time, shift_ppm=0.0):
        """Return the centroids at one time, with noise; those within 10 ppm merge."""
        steps, mean = np.arange(6), (self.mz * self.charge / 1800)[:, None]
        envelope = np.exp(-mean) * mean**steps / [1, 1, 2, 6, 24, 120]
        now = self.area / (SIGMA * np.sqrt(2 * np.pi)) * np.exp(-0.5 * ((time - self.apex) / SIGMA) ** 2)
        height = now[:, None] * envelope * rng.lognormal(0, 0.03, envelope.shape)
        mz = self.mz[:, None] + steps * ISOTOPE_STEP / self.charge[:, None]
        mz = (mz * (1 + 1e-6 * rng.normal(shift_ppm, 1, mz.shape)))[height > FLOOR]
        mz, height = (
            np.r_[mz, rng.uniform(380, 1200, 100)],
            np.r_[height[height > FLOOR], np.full(100, FLOOR)],
        )
        order = np.argsort(mz)
        group = np.r_[0, np.cumsum(np.diff(mz[order]) > 1e-5 * mz[order][1:])]
        total = np.bincount(group, height[order])
        return Peaks(np.bincount(group, (mz * height)[order]) / total, total)


def label_free_experiment(folder, protein="P{}"):
    """Write a library and runs A1, A2, B1 and B2; return the runs, and each ion's ratio of B to A.

    Each run has its own load and time scale, and fragments only three ions in four.
    """
    rng = np.random.default_rng(3)
    ions = [simulate_ion(rng, protein.format(number // 6)) for number in range(480)]
    (folder / "library.msp").write_text("".join(map(msp_entry, ions)), encoding="utf-8")
    mz, charge = np.array([ion.mz for ion in ions]), np.array([ion.charge for ion in ions])
    base, ratio = Planted.random(rng, len(ions)), np.repeat(np.resize([1, 1, 2, 1, 0], len(ions) // 6), 6)
    runs = [folder / f"{name}.mzML" for name in ("A1", "A2", "B1", "B2")]
    for number, path in enumerate(runs):
        area = base.area * (ratio if number > 1 else 1) * 1.5**number
        planted = Planted(mz, charge, base.apex + (number - 2) * (base.apex - 100) / 40, area)
        scans = [(time, planted.scan(rng, time), None) for time in TIMES]
        for row in np.flatnonzero((area > 0) & (np.arange(len(ions)) % 4 != number)):
            scans.append((planted.apex[row] + rng.normal(), simulate_peaks(rng, [(ions[row], 1.0)]), mz[row]))
        scans.sort(key=lambda scan: scan[0])
        spectra = [
            Spectrum(f"scan={index + 1}", index, peaks, precursor_mz=selected, retention_time=float(time))
            for index, (time, peaks, selected) in enumerate(scans)
        ]
        write_mzml(path, spectra, path.stem)
    return runs, dict(zip((ion.peptide.proforma for ion in ions), ratio.tolist(), strict=True))
