"""Residual spectra: what the accepted components leave, for another search or for alignment."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from mixsplit.experiment.experiment import Experiment
from mixsplit.formats.runs.mgf import write_mgf
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import Peaks, Spectrum
from mixsplit.version import __version__


def write_residuals(path: StrPath, experiment: Experiment) -> None:
    """Write the residual of each identified spectrum, after the window filter and recalibration.

    It keeps its title and the selected ion's m/z, but has no charge: that was the explained peptide's.
    """
    library, settings = experiment.manifest.hash, experiment.settings.brief()
    about = f"MixSplit {__version__} residuals; library {library}; settings {settings}"
    write_mgf(path, _residuals(experiment), [about])


def _residuals(experiment: Experiment) -> Iterator[Spectrum]:
    runs, accepted = experiment.runs, experiment.findings.components[experiment.accepted]
    depth = np.zeros(len(runs.spectra), np.int64)
    np.maximum.at(depth, accepted["spectrum"], accepted["rank"] + 1)
    # A scan with several selected ions was searched once for each.
    for _, same_scan in groupby(np.flatnonzero(depth).tolist(), lambda row: (runs.run[row], runs.index[row])):
        left = np.ones(1, np.bool_)
        for row in same_scan:
            peaks = slice(*runs.spectra.peak_offsets[row : row + 2])
            owners = experiment.findings.owners[peaks]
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
