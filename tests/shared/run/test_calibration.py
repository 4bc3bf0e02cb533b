"""Runs and analysers of different accuracy in one search: each is calibrated as if it were alone."""

from dataclasses import replace

import numpy as np
import pytest

import mixsplit
from mixsplit.example import msp_entry, simulate_ion, simulate_mixture, simulate_peaks
from mixsplit.formats.runs.mgf import write_mgf
from mixsplit.formats.runs.registry import read_run
from mixsplit.runtime.skips import Skips
from mixsplit.spectra import analysers
from mixsplit.spectra.spectrum import Peaks, Spectrum
from tests.support import reference


def firsts(result):
    table = result.to_pandas()
    return table[table.component == 1]


@pytest.fixture(scope="module")
def simulate(tmp_path_factory):
    """Return a function that writes a run with these errors, and the library."""
    folder, rng = tmp_path_factory.mktemp("analysers"), np.random.default_rng(3)
    ions = [simulate_ion(rng, "P") for _ in range(400)]
    (folder / "library.msp").write_text("".join(map(msp_entry, ions)))
    mixsplit.build_library(folder / "library.msp", folder / "library.mixlib")

    def write(name, count=150, ppm=0.0, noise=0.0, extra=(), **facts):
        spectra = []
        for index in range(count):
            mixture = simulate_mixture(rng, ions)
            mz, intensity = simulate_peaks(rng, mixture)
            mz = np.r_[mz * (1 + 1e-6 * ppm) + rng.normal(0, noise, len(mz)), extra]
            intensity = np.r_[intensity, np.full(len(extra), intensity.max())]
            peaks = Peaks(np.sort(mz), intensity[np.argsort(mz)])
            spectra.append(Spectrum(f"s{index}", index, peaks, mixture[0][0].mz, **facts))
        write_mgf(folder / name, spectra)
        return folder / name

    return write, folder / "library.mixlib"


def test_sharpness_sums_the_odds_of_all_distances():
    rng = np.random.default_rng(0)
    mz = np.sort(rng.uniform(200, 700, (20, 40)), axis=1).astype(np.float32)
    found = analysers.sharpness(np.arange(21) * 40, mz.ravel(), rng.uniform(1, 9, 800).astype(np.float32))
    table = analysers._odds_by_distance()
    for ours, odds in zip(mz.astype(float), found, strict=True):
        cells = ((ours - ours[:, None])[np.triu_indices(40, 1)] * 500).astype(int)
        close = min(2 * (np.diff(ours) < 0.1).sum(), 10)
        assert odds == pytest.approx(table[cells[cells < len(table)]].sum() + close, abs=1e-4)


def test_each_run_has_its_own_shift_and_tolerance(simulate):
    write, library = simulate
    runs = [write("plain.mgf"), write("shifted.mgf", 20, ppm=-25), write("rough.mgf", noise=0.012)]
    table = firsts(mixsplit.search(runs, library)).groupby("run")
    shift = table.fragment_shift_ppm.first() + table.fragment_shift_da.first() / 600e-6
    assert shift["shifted.mgf"] - shift["plain.mgf"] == pytest.approx(-25, abs=1.5)
    tolerance = table.fragment_tolerance.first()
    assert tolerance["plain.mgf"] == tolerance["shifted.mgf"]
    assert tolerance["plain.mgf"].endswith("ppm")
    assert 0.06 < float(tolerance["rough.mgf"].removesuffix("Da")) < 0.09
    assert (table.size() / [150, 150, 20]).min() >= 0.9


def test_a_run_too_small_to_measure_borrows_from_its_like(simulate):
    write, library = simulate
    result = mixsplit.search([write("many.mgf", ppm=30), write("few.mgf", 4, ppm=30)], library)
    (many,), (few,) = result._experiment.calibrations
    assert (few.tolerance, few.shift) == (many.tolerance, many.shift)
    assert (firsts(result).run == "few.mgf").sum() == 4


@pytest.mark.parametrize("in_one_file", [False, True])
def test_ion_trap_spectra_are_found_beside_an_orbitraps(tmp_path, in_one_file):
    folder = reference("cases/mixed-analysers")
    runs = [folder / "iontrap.mgf", folder / "orbitrap.mgf"]
    if in_one_file:
        spectra = [spectrum for run in runs for spectrum in read_run(run, Skips())]
        write_mgf(tmp_path / "both.mgf", sorted(spectra, key=lambda spectrum: spectrum.index))
        runs = [tmp_path / "both.mgf"]
    result = mixsplit.search(runs, fasta=folder / "db.fasta", settings=mixsplit.SearchSettings(fdr=0.05))
    table = firsts(result)
    is_trap = table.spectrum_id.str.startswith("spectrum=")
    assert is_trap.sum() == 30
    assert (~is_trap).sum() >= 48
    assert table.fragment_tolerance[is_trap].str.endswith("Da").all()
    assert table.fragment_tolerance[~is_trap].str.endswith("ppm").all()
    assert "(low resolution)" in result.summary()


def test_a_real_ion_trap_run_keeps_its_matches_beside_an_orbitrap_run():
    bsa, hek, library = map(
        reference, ["data/bsa/BSA1.mzML.gz", "data/hek/hek2.mzML", "data/bsa/nist_bsa.msp"]
    )
    alone, beside = (firsts(mixsplit.search(runs, library)) for runs in ([bsa], [bsa, hek]))
    assert (beside.run == bsa.name).sum() >= 0.9 * len(alone) > 80


def test_the_summary_states_the_windows(simulate):
    write, library = simulate
    run = write("windows.mgf", 10)
    assert "1.5 m/z on each side of the selected ion, assumed for 10 spectra" in (
        mixsplit.search(run, library).summary()
    )
    for window, told in (("3", "3 m/z on each side of the selected ion, as given."), ("open", "open")):
        summary = mixsplit.search(run, library, settings=mixsplit.SearchSettings(window=window)).summary()
        assert f"Precursor windows: {told}" in summary


def test_the_summary_tells_of_a_label_that_is_not_searched(simulate):
    write, library = simulate
    reporters = [126.1277, 127.1248, 128.1344, 129.1315, 130.1411, 131.1382]
    summary = mixsplit.search(
        [write("tmt.mgf", 20, extra=reporters), write("free.mgf", 20)], library
    ).summary()
    assert "100% of the spectra of tmt.mgf show TMT reporter ions" in summary
    assert summary.count("reporter ions") == 1


def test_the_summary_tells_of_selected_ions_that_are_not_the_peptides(simulate, tmp_path):
    write, library = simulate
    run = write("charged.mgf")
    write_mgf(tmp_path / "wrong.mgf", [replace(s, charges=(7,)) for s in read_run(run, Skips())])
    assert "100% of the first components differ" in mixsplit.search(tmp_path / "wrong.mgf", library).summary()
    assert "differ" not in mixsplit.search(run, library).summary()
