"""Residual spectra: what the accepted components leave, for another search or for alignment."""

from collections.abc import Iterator
from itertools import chain, groupby

import numpy as np

from mixsplit.experiment.experiment import Experiment, RunResult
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
    write_mgf(path, chain.from_iterable(map(_residuals, experiment.results())), [about])


def _residuals(run: RunResult) -> Iterator[Spectrum]:
    labels, spectra, accepted = run.table.labels, run.peaks.spectra, run.table.components[run.accepted]
    depth, titles = np.zeros(len(labels), np.int64), labels.native_ids(np.arange(len(labels)))
    np.maximum.at(depth, accepted["spectrum"], accepted["rank"] + 1)
    # A scan with several selected ions was searched once for each.
    for index, same_scan in groupby(np.flatnonzero(depth).tolist(), labels.index.tolist().__getitem__):
        left = np.ones(1, np.bool_)
        for row in same_scan:
            peaks = slice(*spectra.peak_offsets[row : row + 2])
            owners = run.peaks.owners[peaks]
            left = left & ((owners == 0) | (owners > depth[row]))
        if left.any():
            mz, time = float(labels.precursor_mz[row]), float(labels.retention_time[row])
            yield Spectrum(
                titles[row],
                index,
                Peaks(spectra.mz[peaks][left].astype(float), spectra.intensity[peaks][left].astype(float)),
                precursor_mz=None if np.isnan(mz) else mz,
                retention_time=None if np.isnan(time) else time,
            )
