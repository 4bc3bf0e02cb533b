"""The reporter ions of isobaric labels, which show that a sample is labelled."""

import numpy as np

from mixsplit.spectra.table import Spectra

REPORTER_IONS = {
    "TMT": (126.128, 127.128, 128.131, 129.135, 130.138, 131.141),
    "iTRAQ": (114.111, 115.108, 116.111, 117.115),
}
LABEL_MASSES = {"TMT": (224.152, 225.156, 229.163, 295.190, 304.207), "iTRAQ": (144.102, 304.205)}
_SAMPLE, _REACH = 500, 0.008


def reporter_shares(spectra: Spectra) -> dict[str, float]:
    """Return, for each label, the share of the spectra that have nearly all of its reporter ions."""
    sample = spectra.take(np.arange(0, len(spectra), 1 + len(spectra) // _SAMPLE))
    spectrum, shares = np.repeat(np.arange(len(sample)), np.diff(sample.peak_offsets)), {}
    for label, reporters in REPORTER_IONS.items():
        holders = (spectrum[np.abs(sample.mz - mz) < _REACH] for mz in reporters)
        present = sum(np.bincount(rows, minlength=len(sample)) > 0 for rows in holders)
        shares[label] = float(np.mean(present >= 0.8 * len(reporters)))
    return shares
