"""Small searches of simulated data, and ways to make other results from one without searching."""

import dataclasses

import numpy as np

import mixsplit
from mixsplit.example import msp_entry, simulate_ion, simulate_mixture, simulate_peaks
from mixsplit.formats.runs.mgf import write_mgf
from mixsplit.results.excerpt import Excerpt
from mixsplit.runtime.shelf import Shelf
from mixsplit.spectra.spectrum import Spectrum


def simulated_search(folder, title="scan={}", protein="P{}", runs=("run.mgf",), **settings):
    """Search 400 spectra, shared among ``runs``. Return the result, and each title's mixture and peaks."""
    rng = np.random.default_rng(5)
    ions = [simulate_ion(rng, protein.format(number // 6)) for number in range(360)]
    (folder / "library.msp").write_text("".join(map(msp_entry, ions)), encoding="utf-8")
    truth = {}
    for run in runs:
        spectra = []
        for index in range(400 // len(runs)):
            mixture, name = simulate_mixture(rng, ions), title.format(len(truth))
            peaks, selected = simulate_peaks(rng, mixture), mixture[0][0]
            truth[name] = mixture, peaks
            spectra.append(
                Spectrum(name, index, peaks, precursor_mz=selected.mz, retention_time=6.0 * len(truth))
            )
        write_mgf(folder / run, spectra, [])
    chosen = mixsplit.SearchSettings(window="2", **settings)
    paths = [folder / run for run in runs]
    return mixsplit.search(paths, folder / "library.msp", settings=chosen, threads=1), truth


def repeated(result, times):
    """Return a result that has each run of ``result`` so many times over."""
    experiment = result._experiment
    lists = {name: getattr(experiment, name) * times for name in ("runs", "confidences", "calibrations")}
    elution = dataclasses.replace(experiment.scoring.elution, runs=experiment.scoring.elution.runs * times)
    lists["scoring"] = dataclasses.replace(experiment.scoring, elution=elution)
    return mixsplit.SearchResult(dataclasses.replace(experiment, **lists))


def accepting(result, chosen):
    """Return a result in which only the components that ``chosen(run)`` marks keep their q-values."""
    shelf = Shelf()
    confidences = [
        shelf.put(
            dataclasses.replace(run.confidence, q_value=np.where(chosen(run), run.confidence.q_value, 1))
        )
        for run in result._experiment.results()
    ]
    return mixsplit.SearchResult(dataclasses.replace(result._experiment, confidences=confidences))


def mirrors_of(result, title):
    """Return what the report draws of the spectrum with this title."""
    runs = result._experiment.results()
    titles = [name for run in runs for name in run.table.labels.native_ids(np.arange(len(run.verdicts)))]
    return Excerpt.of(result._experiment, np.array([titles.index(title)])).mirrors()
