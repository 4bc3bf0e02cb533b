"""`mixsplit.align` on simulated spectra whose peptides are known, and on real ones."""

from dataclasses import replace

import numpy as np
import pytest

import mixsplit
from mixsplit import AlignSettings, InputError, SettingsError
from mixsplit.errors import ExecutionError
from mixsplit.formats.fasta import read_fasta
from mixsplit.formats.results.idxml_reader import read_idxml
from mixsplit.formats.runs.registry import read_run
from mixsplit.runtime.execution import LocalExecutor
from mixsplit.runtime.skips import Skips
from mixsplit.runtime.tasks import run_task
from mixsplit.spectra.spectrum import Peaks
from mixsplit.unrestricted import aligning, tasks
from tests.planted import plant, random_protein, save_fasta, save_run
from tests.support import reference

PEPTIDE, TWIN, OTHER = "LSEDYFGVHNTPAEMLR", "VTDNGQEIFSWAPDLK", "AGFEDHTLYSNVEPQFK"
PLANTED = {
    "plain": {},
    "heavier at N": {"n_mass": 123.456},
    "heavier at C": {"c_mass": 77.7},
    "lighter at N": {"n_mass": -17.026549},
    "both ends": {"n_mass": 33.3, "c_mass": 151.15, "seen": 1},
    "b ions only": {"series": "b", "seen": 1},
    "doubly charged": {"charge": 2, "seen": 1},
}


def table(runs, fasta, **settings):
    result = mixsplit.align(runs, fasta, settings=AlignSettings(**settings), threads=1)
    return result.to_pandas().set_index("spectrum_id")


def mix(one, other, factor=1):
    mz, intensity = np.r_[one.mz, other.mz], np.r_[one.intensity, factor * other.intensity]
    return Peaks(np.sort(mz), intensity[np.argsort(mz)])


@pytest.fixture(scope="module")
def proteins():
    random = np.random.default_rng(1)
    found = {f"P{number}": random_protein(random, 300) for number in range(10)}
    found["holder"] = random_protein(random, 40) + "WW" + PEPTIDE + "WWX" + random_protein(random, 40)
    return found | {"twin": TWIN + "AA", "twin with L": "GG" + TWIN.replace("I", "L"), "other": OTHER}


@pytest.fixture(scope="module")
def files(tmp_path_factory, proteins):
    folder, random = tmp_path_factory.mktemp("align"), np.random.default_rng(2)
    spectra = [plant(random, name, PEPTIDE, **details) for name, details in PLANTED.items()]
    spectra += [
        replace(spectra[0], native_id="no precursor", precursor_mz=None, charges=()),
        replace(spectra[0], native_id="no charge", charges=()),
        replace(spectra[0], native_id="wrong precursor", precursor_mz=432.1),
        replace(spectra[0], native_id="three peaks", peaks=Peaks(*(a[:3] for a in spectra[0].peaks))),
        plant(random, "twins", TWIN),
        plant(random, "foreign", random_protein(random, 15)),
    ]
    weak, strong = plant(random, "mixture", OTHER, series="y", seen=1), plant(random, "", PEPTIDE, seen=1)
    mixed = mix(weak.peaks, strong.peaks)
    spectra += [
        replace(weak, peaks=mixed),
        replace(strong, native_id="mixture, other precursor", peaks=mixed),
    ]
    named = {name.replace(" ", "_"): sequence for name, sequence in proteins.items()}
    return save_run(folder / "run.mgf", spectra), save_fasta(folder / "proteins.fasta", named)


@pytest.fixture(scope="module")
def found(files):
    return table(*files, fdr=1)


@pytest.mark.parametrize("name", PLANTED)
def test_a_non_tryptic_peptide_with_unknown_masses_on_its_ends_finds_its_protein(found, name):
    row, masses = found.loc[name], [PLANTED[name].get(end, 0) for end in ("n_mass", "c_mass")]
    assert (row.proteins, row.sequence, row.start, row.end) == ("holder", PEPTIDE, 43, 59)
    assert row.q_value < 0.01
    assert row.unexplained_mass == pytest.approx(sum(masses), abs=0.001)
    if name != "b ions only":
        assert [row.n_terminal_mass, row.c_terminal_mass] == pytest.approx(masses, abs=0.02)


def test_the_ion_type_and_the_region_are_those_of_the_peaks(found):
    assert found.ion_type["b ions only"] == "N1"
    assert found.ion_type["doubly charged"] in ("N2", "C2")
    both = found.loc["both ends"]
    assert (both.region, both.region_start, both.region_end) == (PEPTIDE[1:-1], 44, 58)
    assert found.region["plain"] == PEPTIDE


def test_the_precursors_mass_plays_no_part_in_the_p_value(found):
    rows = found.loc[["plain", "no precursor", "no charge", "wrong precursor"]]
    assert set(rows.sequence) == {PEPTIDE}
    assert rows.p_value["plain"] == rows.p_value["wrong precursor"]
    assert rows.p_value["no charge"] == rows.p_value["no precursor"]
    assert rows.charge.tolist() == [2, 0, 2, 2]
    assert np.isnan(rows.unexplained_mass["no precursor"])


def test_of_two_convincing_peptides_the_precursors_is_reported(found):
    assert found.sequence[["mixture", "mixture, other precursor"]].tolist() == [OTHER, PEPTIDE]
    assert found.loc["mixture", ["other_sequence", "other_proteins"]].tolist() == [PEPTIDE, "holder"]
    assert set(found.other_sequence.drop("mixture")) == {""}


def test_the_precursors_peptide_is_found_under_a_stronger_one(files, tmp_path):
    random = np.random.default_rng(7)
    weak, strong = plant(random, "hidden", OTHER, series="y", seen=1), plant(random, "", PEPTIDE, seen=1)
    fragments = Peaks(*(values[strong.peaks.intensity > 5] for values in strong.peaks))
    hidden = replace(weak, peaks=mix(weak.peaks, fragments, 100))
    spectra = [hidden, replace(hidden, native_id="unknown", precursor_mz=None)]
    # With so few peaks, the first pass has only the stronger peptide's.
    found = table(save_run(tmp_path / "run.mgf", spectra), files[1], max_peaks=8)
    assert found.sequence.to_dict() == {"hidden": OTHER, "unknown": PEPTIDE}
    assert found.other_sequence["hidden"] == PEPTIDE
    assert found.p_value["hidden"] >= found.p_value["unknown"]


def test_an_open_end_goes_where_the_other_peptides_end(tmp_path):
    random = np.random.default_rng(10)
    pieces = [random_protein(random, 12).replace("E", "A") + "GE" for _ in range(13)]
    fasta = save_fasta(tmp_path / "p.fasta", {"P": "".join(pieces)})
    spectra = [plant(random, str(number), piece, seen=1) for number, piece in enumerate(pieces[:-1])]
    modified = plant(random, "modified", pieces[-1], n_mass=200.2, seen=1)
    # Its b ions are internal fragments, which lack the first two residues.
    internal = replace(plant(random, "internal", pieces[-1][2:], seen=1), precursor_mz=modified.precursor_mz)
    alone = table(save_run(tmp_path / "alone.mgf", [modified, internal]), fasta)
    among = table(save_run(tmp_path / "among.mgf", [modified, internal, *spectra]), fasta)[:2]
    assert alone.sequence.tolist() == ["GE" + pieces[-1], pieces[-1][2:]]
    assert among.sequence.tolist() == [pieces[-1]] * 2
    assert among.unexplained_mass.tolist() == pytest.approx([200.2] * 2, abs=0.001)
    assert alone.p_value.equals(among.p_value)


def test_ties_are_a_group(found):
    assert sorted(found.proteins["twins"].split(";")) == ["twin", "twin_with_L"]


def test_only_accepted_targets_are_reported_and_skips_are_told(files, found):
    result = mixsplit.align(*files, threads=1)
    assert set(found.index) - set(result.to_pandas().spectrum_id) == {"foreign"}
    assert "1 skipped: fewer than 4 usable peaks" in result.summary()
    assert f"{len(result)} accepted at 1% FDR" in result.summary()


def test_results_do_not_depend_on_shards_batches_or_threads(files, found, monkeypatch):
    monkeypatch.setattr(tasks, "SHARD_LETTERS", 700)
    monkeypatch.setattr(aligning, "BATCH_SPECTRA", 6)
    steps = []
    result = mixsplit.align(
        *files, settings=AlignSettings(fdr=1), threads=3, progress=lambda *step: steps.append(step)
    )
    assert result.to_pandas().set_index("spectrum_id").equals(found)
    done = [done for stage, done, _ in steps if stage == "Aligning spectra"]
    assert done == sorted(done)
    assert (done[0], done[-1]) == (0, len(found) + 1)


@pytest.mark.parametrize(("error", "given", "used"), [(0.15, "auto", "0.5Da"), (0.002, "20ppm", "20ppm")])
def test_ion_traps_and_ppm(tmp_path, files, proteins, error, given, used):
    random = np.random.default_rng(3)
    spectra = [plant(random, f"P{n}", proteins[f"P{n}"][50:68], 55.5, error=error, seen=1) for n in range(5)]
    found = table(save_run(tmp_path / "run.mgf", spectra), files[1], fragment_tolerance=given)
    assert found.proteins.tolist() == [spectrum.native_id for spectrum in spectra]
    assert set(found.fragment_tolerance) == {used}


def test_a_poly_alanine_spectrum_is_flagged(tmp_path, proteins):
    random = np.random.default_rng(4)
    repeats = {
        f"A{n}": random_protein(random, 200) + "A" * random.integers(6, 20) + random_protein(random, 200)
        for n in range(60)
    }
    fasta = save_fasta(tmp_path / "p.fasta", repeats | {"holder": proteins["holder"]})
    run = save_run(
        tmp_path / "run.mgf", [plant(random, "repeat", "A" * 14 + "K"), plant(random, "plain", PEPTIDE)]
    )
    found = table(run, fasta, fdr=1)
    assert found.is_flagged.to_dict() == {"repeat": True, "plain": False}
    assert found.flagged_ion_types.to_dict() == {"repeat": "N1;C1", "plain": ""}
    assert found.q_value["repeat"] == 1
    assert table(run, fasta).index.tolist() == ["plain"]


def test_a_run_of_one_residue_is_flagged_even_if_one_protein_has_it(tmp_path):
    random, sequences = np.random.default_rng(4), {"repeat": "A" * 12 + "K", "short": "AAAAAAALQEK"}
    run = save_run(tmp_path / "run.mgf", [plant(random, *entry, seen=1) for entry in sequences.items()])
    found = table(run, save_fasta(tmp_path / "p.fasta", sequences), fdr=1)
    assert found.is_flagged.to_dict() == {"repeat": True, "short": False}


def test_a_residual_spectrum_has_another_peptides_precursor_and_no_charge(files, tmp_path):
    residual = replace(plant(np.random.default_rng(8), "s", PEPTIDE, 55.5), precursor_mz=700.0, charges=())
    found = table(save_run(tmp_path / "residuals.mgf", [residual]), files[1])
    assert found.loc["s", ["proteins", "sequence"]].tolist() == ["holder", PEPTIDE]


def test_fixed_modifications_change_the_pattern(tmp_path):
    sequence = "LSCDYCGVCNTCAECLR"
    run = save_run(tmp_path / "run.mgf", [plant(np.random.default_rng(5), "s", sequence)])
    fasta = save_fasta(tmp_path / "p.fasta", {"P": sequence})
    assert table(run, fasta).peptide["s"] == sequence.replace("C", "C[Carbamidomethyl]")
    assert table(run, fasta, fixed_modifications=("none",), fdr=1).matched_peaks["s"] < 12


@pytest.fixture(scope="module")
def hek(tmp_path_factory):
    """Forty real spectra that Comet identified, their peptides, and the proteins that hold those."""
    (comet,) = read_idxml(reference("data/hek/hek2.comet.idXML"), Skips())
    peptides = {one.spectrum_reference: one.best.peptide.sequence for one in comet.identifications[:40]}
    spectra = [s for s in read_run(reference("data/hek/hek2.mzML"), Skips()) if s.native_id in peptides]
    human = read_fasta(reference("data/fasta/human.fasta.gz"))
    proteins = {p.accession: p.sequence for p in human if any(one in p.sequence for one in peptides.values())}
    return save_run(tmp_path_factory.mktemp("hek") / "hek.mgf", spectra), peptides, proteins


def test_real_spectra_find_comets_proteins_and_no_shuffled_ones(hek, tmp_path):
    run, peptides, proteins = hek
    found = table(run, save_fasta(tmp_path / "real.fasta", proteins))
    assert len(found) >= 30
    agrees = [peptides[name] in proteins[group.split(";")[0]] for name, group in found.proteins.items()]
    assert np.mean(agrees) >= 0.9  # The others hold a second peptide.
    random = np.random.default_rng(6)
    shuffled = {name: "".join(random.permutation(list(sequence))) for name, sequence in proteins.items()}
    assert table(run, save_fasta(tmp_path / "shuffled.fasta", shuffled)).empty


@pytest.mark.parametrize(
    ("fasta", "settings", "error", "words"),
    [
        (">DECOY_a\nPEPTIDE\n>b\nXXX\n", {}, InputError, "no target protein"),
        (">a\nPEPTIDE\n", {"fixed_modifications": ("Acetyl (N-term)",)}, SettingsError, "leave out"),
        (">a\nPEPTIDE\n", {"fixed_modifications": ("-20.0 (G)",)}, SettingsError, "too light"),
        (">a\nPEPTIDE\n", {"fixed_modifications": ("Methyl (K)", "GG (K)")}, SettingsError, "two fixed"),
    ],
)
def test_unusable_input_is_refused(files, tmp_path, fasta, settings, error, words):
    (tmp_path / "p.fasta").write_text(fasta)
    with pytest.raises(error, match=words):
        table(files[0], tmp_path / "p.fasta", **settings)


@pytest.fixture(scope="module")
def sent(files):
    """The first task of each kind."""
    first = {}

    class Recorder(LocalExecutor):
        def map(self, tasks, library=None):
            for task in tasks:
                first.setdefault(task.kind, task)
                yield run_task(task, None)

    mixsplit.align(*files, executor=Recorder())
    return first


@pytest.mark.parametrize(
    ("kind", "name", "change"),
    [
        ("align_floors", "rate", lambda _: float("nan")),
        ("align", "floors", lambda floors: floors[1:]),
        ("align", "floors", lambda floors: floors + 999),
        ("align", "letters", lambda _: b""),
        ("align", "letters", lambda _: "PEPTIDE"),
        ("align", "table", lambda table: table * 0),
        ("align", "ladders", lambda _: None),
        ("align", "mass", lambda mass: mass * 100),
        ("align", "mass", lambda mass: mass[::-1]),
        ("align", "tolerance", lambda tolerance: tolerance * 10**4),
        ("align", "weight", lambda weight: weight * 2),
        ("align", "peaks", lambda peaks: peaks + 1),
        ("align", "reading_tolerance", lambda tolerance: tolerance * 0),
    ],
)
def test_a_malformed_task_reaches_no_kernel(sent, kind, name, change):
    message = sent[kind].message | {"ladders": dict(sent[kind].message["ladders"])}
    holder = message if name in message else message["ladders"]
    holder[name] = change(holder[name])
    with pytest.raises(ExecutionError, match="malformed"):
        run_task(replace(sent[kind], message=message), None)


def test_odd_spectra_and_proteins_give_rows_that_agree_with_the_proteins(tmp_path):
    random, spectra = np.random.default_rng(9), []
    proteins = {"one": "G", "gaps": "XGXAKXXUOBZ", "ends": PEPTIDE, "short": PEPTIDE[:4]}
    for number in range(30):
        whole = plant(random, f"s{number}", PEPTIDE[random.integers(6) :], *random.choice([0, -40, 900], 2))
        kept = random.random(len(whole.peaks.mz)) < random.uniform(0.1, 1)
        precursor = random.choice([None, 20.0, whole.precursor_mz, 9000.0])
        charges = [(), (1,), (2, 3), (9,)][random.integers(4)]
        peaks = Peaks(*(values[kept] for values in whole.peaks))
        spectra.append(replace(whole, peaks=peaks, precursor_mz=precursor, charges=charges))
    found = table(save_run(tmp_path / "run.mgf", spectra), save_fasta(tmp_path / "p.fasta", proteins), fdr=1)
    assert found.p_value.between(0, 1).all()
    assert (~found.is_decoy).sum() >= 15
    for row in found[~found.is_decoy].itertuples():
        protein = proteins[row.proteins.split(";")[0]]
        assert protein[row.start - 1 : row.end] == row.sequence
        assert protein[row.region_start - 1 : row.region_end] == row.region
