"""Residual spectra: what the accepted components leave, for another search or for alignment."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from mixsplit.formats.mgf import write_mgf
from mixsplit.outcome import Outcome
from mixsplit.outputs import StrPath
from mixsplit.spectrum import Peaks, Spectrum
from mixsplit.version import __version__


def write_residuals(path: StrPath, outcome: Outcome) -> None:
    """Write the residual of each identified spectrum, after the window filter and recalibration.

    It keeps its title and the selected ion's m/z, but has no charge: that was the explained peptide's.
    """
    library, settings = outcome.manifest.hash, outcome.settings.brief()
    about = f"MixSplit {__version__} residuals; library {library}; settings {settings}"
    write_mgf(path, _residuals(outcome), [about])


def _residuals(outcome: Outcome) -> Iterator[Spectrum]:
    runs, accepted = outcome.runs, outcome.findings.components[outcome.accepted]
    depth = np.zeros(len(runs.spectra), np.int64)
    np.maximum.at(depth, accepted["spectrum"], accepted["rank"] + 1)
    # A scan with several selected ions was searched once for each.
    for _, same_scan in groupby(np.flatnonzero(depth).tolist(), lambda row: (runs.run[row], runs.index[row])):
        left = np.ones(1, np.bool_)
        for row in same_scan:
            peaks = slice(*runs.spectra.peak_offsets[row : row + 2])
            owners = outcome.findings.owners[peaks]
            left = left & ((owners == 0) | (owners > depth[row]))
        if left.any():
            mz, time = float(runs.precursor_mz[row]), float(runs.retention_time[row])
            yield Spectrum(
                runs.native_ids[row],
                int(runs.index[row]),
                Peaks(
                    runs.spectra.mz[peaks][left].astype(float),
                    runs.spectra.intensity[peaks][left].astype(float),
                ),
                precursor_mz=None if np.isnan(mz) else mz,
                retention_time=None if np.isnan(time) else time,
            )
