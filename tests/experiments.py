"""Small searches of simulated data, and a way to make a large experiment from one without searching."""

import dataclasses

import numpy as np

import mixsplit
from mixsplit.engine.findings import Findings
from mixsplit.example import msp_entry, simulate_ion, simulate_mixture, simulate_peaks
from mixsplit.formats.runs.mgf import write_mgf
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


def tiled(experiment, count):
    """Return an experiment with ``count`` spectra: the given ones over and over, under new titles."""
    runs, found, groups = experiment.runs, experiment.findings, experiment.protein_groups
    spectra = np.arange(count) % len(runs.spectra)
    turn, rows = np.divmod(
        np.arange((count // len(runs.spectra) + 1) * len(found.components)), len(found.components)
    )
    spectrum = found.components["spectrum"][rows] + turn * len(runs.spectra)
    rows, spectrum = rows[spectrum < count], spectrum[spectrum < count]
    components = found.components[rows]
    components["spectrum"] = spectrum
    titles = [f"controllerType=0 controllerNumber=1 scan={number}" for number in range(count)]
    per_spectrum = {
        name: getattr(runs, name)[spectra]
        for name in ("run", "index", "retention_time", "precursor_mz", "isolation_width", "analyser")
    }
    confidence = {name: getattr(experiment.confidence, name)[rows] for name in ("score", "q_value", "pep")}
    return dataclasses.replace(
        experiment,
        runs=dataclasses.replace(runs, spectra=runs.spectra.take(spectra), native_ids=titles, **per_spectrum),
        findings=Findings(components, found.entries.take(rows), found.owners[:0]),
        peptides=[experiment.peptides[row] for row in rows],
        proteins=[experiment.proteins[row] for row in rows],
        protein_groups=dataclasses.replace(groups, of_match=groups.of_match[rows]),
        confidence=dataclasses.replace(experiment.confidence, **confidence),
        columns={name: values[rows] for name, values in experiment.columns.items()},
        accepted=experiment.accepted[rows],
        reported=experiment.reported[rows],
        verdicts=experiment.verdicts[spectra],
    )
