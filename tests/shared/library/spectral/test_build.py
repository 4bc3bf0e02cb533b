import dataclasses

import numpy as np
import pytest
from pyteomics import mass

import mixsplit
from mixsplit.chemistry.fragments import ion_label
from mixsplit.chemistry.modifications import parse_peptide
from mixsplit.example import msp_entry, simulate_ion
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.decoys import MAX_LIKENESS, SAME_MASS
from mixsplit.library.spectral.annotate import annotation
from mixsplit.library.spectral.build import build_spectral_library
from mixsplit.library.store import open_library
from mixsplit.runtime.progress import silent
from mixsplit.runtime.skips import Skips
from mixsplit.spectra.spectrum import LibraryEntry, Peaks
from tests.support import reference


def ion(sequence, kind, charge=1):
    return mass.fast_mass(sequence, ion_type=kind, charge=charge)


def entry(peptide, peaks, charge=2, **details):
    return LibraryEntry(
        parse_peptide(peptide), charge, None, Peaks(*np.array(sorted(peaks), float).T.copy()), **details
    )


def ladder(peptide, **details):
    parsed = parse_peptide(peptide)
    suffixes = np.cumsum(parsed.residue_masses()[::-1])[:-1] + 19.01784
    return entry(peptide, [(mz, 100 + mz) for mz in suffixes], **details)


@pytest.fixture
def build(tmp_path):
    def built(*sources, **settings):
        named = [(f"source{number}", records) for number, records in enumerate(sources)]
        chosen = mixsplit.LibrarySettings(**settings)
        return list(build_spectral_library(named, tmp_path / "l.mixlib", chosen, Skips(), silent).entries())

    return built


def test_peaks_are_explained_from_the_sequence_and_noise_is_dropped():
    expected = {
        "y7": ion("ELTEFAK", "y"), "b3": ion("LVN", "b"), "y8^2": ion("NELTEFAK", "y", 2),
        "a2": ion("LV", "a"),
        "y5-H2O": ion("TEFAK", "y-H2O"), "y7+i": ion("ELTEFAK", "y") + 1.00335, "m3:5": ion("NEL", "b"),
    }  # fmt: skip
    peaks = [(mz + 0.003, 100 - place) for place, mz in enumerate(expected.values())]
    found = annotation(
        [entry("LVNELTEFAK", [*peaks, (777.7, 500), (ion("LVNELTEFAK", "M", 2), 900)])], Alphabet()
    )()
    assert [ion_label(code, 10) for code in found.peak_ion] == list(expected)
    assert found.peak_mz == pytest.approx(list(expected.values()), abs=1e-4)
    assert found.peak_weight**2 == pytest.approx(np.arange(100, 93, -1) / 679)
    assert found.precursor_mz[0] == pytest.approx(ion("LVNELTEFAK", "M", 2))
    assert found.kept_norm[0] == pytest.approx(
        np.linalg.norm(range(94, 101)) / np.linalg.norm([*range(94, 101), 500, 900])
    )


def test_an_ion_trap_entry_is_recognised_and_keeps_part_of_its_errors():
    exact = np.array([ion("LVNELTEFAK"[start:], "y") for start in range(2, 8)])
    found = annotation([entry("LVNELTEFAK", [(mz + 0.3, mz) for mz in exact])], Alphabet())()
    assert found.peak_mz == pytest.approx(exact + 0.18, abs=1e-3)


def test_replicates_merge_and_a_stray_ion_is_dropped(build):
    y = [ion("LVNELTEFAK"[start:], "y") for start in (2, 3, 4)]
    usual = entry("LVNELTEFAK", zip(y, [400, 100, 25], strict=True), proteins=("A",), retention_time=10.0)
    stray = entry("LVNELTEFAK", zip([*y, ion("LVN", "b")], [400, 100, 25, 300], strict=True), proteins=("B",))
    other_charge = dataclasses.replace(usual, charge=3)
    merged, triple = sorted(
        (e for e in build([usual] * 3, [stray, other_charge]) if not e.is_decoy), key=lambda e: e.charge
    )
    assert merged.peaks.mz == pytest.approx(y[::-1], abs=1e-3)
    assert merged.peaks.intensity == pytest.approx([625, 2500, 10000], rel=1e-4)
    assert (merged.proteins, merged.retention_time, triple.proteins) == (("A", "B"), 10, ("A",))


def test_a_decoy_is_a_shuffle_with_its_own_ions(build):
    peptide = "[Acetyl]-AM[Oxidation]DEFGHLNPSTVK"
    entries = build([ladder(peptide, proteins=("P1",)), ladder(peptide, charge=3)])
    (target, *_), decoys = ([e for e in entries if e.is_decoy == flag][::-1] for flag in (False, True))
    decoy = decoys[0]
    assert decoys[1].peptide == decoy.peptide != target.peptide
    assert sorted(decoy.peptide.sequence) == sorted(target.peptide.sequence)
    assert decoy.peptide.proforma.startswith("[Acetyl]-AM[Oxidation]")
    assert decoy.peptide.sequence.endswith("TVK")
    assert (decoy.precursor_mz, decoy.proteins) == (target.precursor_mz, ("DECOY_P1",))
    assert decoy.peaks.mz == pytest.approx(ladder(decoy.peptide.proforma).peaks.mz, abs=1e-3)
    assert decoy.peaks.intensity == pytest.approx(target.peaks.intensity)


def test_a_decoy_is_like_no_target(build):
    # Many orders of the same residues are targets, so a careless shuffle would resemble one.
    rng = np.random.default_rng(0)
    entries = build([ladder("".join(["A", *rng.permutation(list("DEFGHLSW")), "K"])) for _ in range(12)])
    targets, decoys = (
        [np.cumsum(e.peptide.residue_masses())[:-1] for e in entries if e.is_decoy == d] for d in (0, 1)
    )
    assert len(decoys) == len(targets) == 12
    shared = [(np.abs(d[:, None] - t).min(axis=1) <= SAME_MASS).mean() for d in decoys for t in targets]
    assert max(shared) <= MAX_LIKENESS


def test_a_peptide_with_no_other_order_gets_no_decoy(build, caplog):
    entries = build([ladder("AAAAAAA"), ladder("PEPTIDESK")])
    assert [sorted(e.peptide.sequence) for e in entries if e.is_decoy] == [sorted("PEPTIDESK")]
    assert "1 peptides have no decoy" in caplog.text


def test_a_source_with_decoys_keeps_them_and_others_get_their_own(build):
    entries = build([ladder("PEPTIDESK"), ladder("SEDITPEPK", is_decoy=True)], [ladder("LVNELTEFAK")])
    decoys = [e.peptide.sequence for e in entries if e.is_decoy]
    assert (decoys[0], sorted(decoys[1]), len(decoys)) == ("SEDITPEPK", sorted("LVNELTEFAK"), 2)


def test_the_seed_decides_the_decoys_and_the_shards_decide_nothing(tmp_path):
    rng = np.random.default_rng(1)
    (source := tmp_path / "l.msp").write_text("".join(msp_entry(simulate_ion(rng, "P")) for _ in range(200)))

    def built(**settings):
        info = mixsplit.build_library(
            source, tmp_path / "l.mixlib", settings=mixsplit.LibrarySettings(**settings)
        )
        return info["hash"], [(e.peptide, e.is_decoy) for e in open_library(tmp_path / "l.mixlib").entries()]

    assert built() == built(shards=7) != built(seed=2)
    decoy_first = np.mean([is_decoy for _, is_decoy in built()[1][::2]])
    assert 0.35 < decoy_first < 0.65, "tied scores must not favour targets"


def test_the_nist_library_builds_whole(tmp_path):
    info = mixsplit.build_library(reference("data/bsa/nist_bsa.msp"), tmp_path / "bsa.mixlib")
    assert (info["entries_read"], info["entries_skipped"], info["targets"], info["decoys"]) == (
        725,
        0,
        725,
        725,
    )
    assert "Pyro-carbamidomethyl" in info["modifications"]
