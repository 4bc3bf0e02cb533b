"""`mixsplit.spectral_network`, on a simulated digest and on NIST's spectra."""

import runpy

import numpy as np
import pandas as pd
import pytest

import mixsplit
from benchmarks.network import read_labels, share_with_a_correct_tag
from benchmarks.network_workload import random_sequence, write_fasta, write_workload
from mixsplit import NetworkSettings, spectral_network
from mixsplit.chemistry.modifications import parse_peptide
from mixsplit.errors import ExecutionError
from mixsplit.network.pairs import finding as pairs
from mixsplit.network.pairs import scoring, stars
from mixsplit.network.results.tables import TABLES
from mixsplit.network.sequencing import denovo
from mixsplit.runtime.execution import LocalExecutor
from mixsplit.runtime.tasks import Task, run_task
from tests.shared.network.sample import HOSTILE, IONS, prefixes, strangers, write_run, write_sample
from tests.support import reference

SETTINGS = NetworkSettings(fdr=0.05)


class Recorder(LocalExecutor):
    """Keeps a task of each kind."""

    def __init__(self):
        super().__init__(1)
        self.messages = {}

    def map(self, tasks, library=None):
        for task in tasks:
            self.messages[task.kind] = task.message
            yield run_task(task, library)


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    return write_sample(tmp_path_factory.mktemp("network"))


@pytest.fixture(scope="module")
def recorder():
    return Recorder()


@pytest.fixture(scope="module")
def result(sample, recorder):
    return spectral_network(sample[0], fasta=sample[1], settings=SETTINGS, executor=recorder)


def by_title(result):
    return result.to_pandas("clusters").set_index("spectrum_id")


def test_replicates_of_any_charge_make_one_cluster(result):
    clusters = by_title(result)
    several = clusters[clusters.spectra > 1]
    assert set(several.index) == {"plain", "again", "triply"}
    assert (several.cluster.nunique(), several.is_representative.sum()) == (1, 1)


def test_pairs_join_relatives_alone_and_place_their_shifts(result):
    clusters, table = by_title(result), result.to_pandas("pairs").set_index(["cluster_a", "cluster_b"])
    subnetworks = clusters[clusters.component > 0].groupby("component").groups.values()
    assert list(map(set, subnetworks)) == [set(list(IONS)[:7]), {HOSTILE, "methyl"}]

    def pair(a, b):
        return table.loc[clusters.cluster[a], clusters.cluster[b]]

    assert (pair("shorter", "plain").site, pair("plain", "longer").site) == ("N-terminal", "C-terminal")
    phospho = pair("plain", "phospho")
    assert (phospho.site, phospho.shift_name, phospho.spectrum_b) == ("internal", "Phospho", "phospho")
    assert phospho.mass_difference == pytest.approx(79.9663, abs=1e-3)
    serine = prefixes(IONS["plain"][0])[4:6]
    assert [phospho.site_start_mass, phospho.site_end_mass] == pytest.approx(serine, abs=0.02)


def test_each_star_has_a_correct_tag_among_its_first(result):
    tags = result.to_pandas("tags").groupby("spectrum_id").tag
    assert len(tags) == 7
    for title, own in tags:
        assert any(tag in parse_peptide(IONS[title][0]).sequence for tag in own[:10]), title
        assert len(own) <= 100


def test_tags_find_the_expected_peptides_and_pairs_the_modified(result):
    clusters = by_title(result)
    for title, (text, _) in IONS.items():
        assert clusters.peptide[title] == text.replace("777", "7770"), title
        assert clusters.evidence[title] == ("pair" if "[" in text else "tag"), title
    novel = clusters.loc["novel"]
    assert (novel.position, novel.proteins) == ("8", "P0")


def test_threads_and_batches_change_nothing(sample, result, monkeypatch):
    for module, name in ((scoring, "BATCH"), (pairs, "BLOCK"), (stars, "BATCH"), (denovo, "BATCH")):
        monkeypatch.setattr(module, name, 7)
    other = spectral_network(sample[0], fasta=sample[1], settings=SETTINGS, threads=2)
    for table in TABLES:
        pd.testing.assert_frame_equal(other.to_pandas(table), result.to_pandas(table), check_exact=True)


def test_ion_trap_spectra_without_charges_or_accurate_masses(tmp_path):
    run = write_run(tmp_path / "run.mgf", IONS | strangers(40), error=0.1, stated=False, slip=1.5)
    result = spectral_network(run)
    assert "0.5Da for fragments and 2Da for precursors" in result.summary()
    clusters = by_title(result)
    for title, (text, charge) in IONS.items():
        assert clusters.charge[title] == charge
        assert clusters.mass[title] == pytest.approx(parse_peptide(text).mass, abs=0.25)
        assert clusters.component[title] > 0


@pytest.mark.parametrize("tolerance", ["0.5Da", "1Da", "2Da"])
def test_a_wide_tolerance_does_not_pair_strangers(sample, tolerance):
    settings = NetworkSettings(fragment_tolerance=tolerance, max_tags=1)
    table = spectral_network(sample[0], settings=settings).to_pandas("pairs")
    is_false = table.spectrum_a.str.startswith("stranger") | table.spectrum_b.str.startswith("stranger")
    assert is_false.sum() <= 1
    assert len(table) >= 5


def test_one_peptide_under_two_precursors_is_no_pair(tmp_path):
    entry = write_run(tmp_path / "run.mgf", {"plain": IONS["plain"]}).read_text()
    mz = parse_peptide(IONS["plain"][0]).mz(2)
    (tmp_path / "run.mgf").write_text(entry + entry.replace(f"{mz:.5f}", f"{mz + 1.7:.5f}"))
    assert "2 spectra in 2 clusters" in (summary := spectral_network(tmp_path / "run.mgf").summary())
    assert "No pairs" in summary


def test_fixed_modifications_are_read_in_tags_and_peptides(tmp_path, sample):
    ions = {"a": ("[TMT6plex]-HLGDAYMEWSTLK[TMT6plex]", 2), "b": ("[TMT6plex]-HLGDAYMEWST", 2)}
    settings = NetworkSettings(fixed_modifications=("TMT6plex (K)", "TMT6plex (N-term)"), fdr=1)
    result = spectral_network(write_run(tmp_path / "run.mgf", ions), fasta=sample[1], settings=settings)
    assert by_title(result).peptide.to_dict() == {title: text for title, (text, _) in ions.items()}


def test_foreign_proteins_get_as_many_hits_as_their_decoys(tmp_path):
    write_workload(tmp_path, 500, 20)
    rng = np.random.default_rng(7)
    write_fasta(tmp_path / "foreign.fasta", [random_sequence(rng, 2000) for _ in range(1000)])
    settings = NetworkSettings(fdr=1)
    table = by_title(
        spectral_network(tmp_path / "run.mgf", fasta=tmp_path / "foreign.fasta", settings=settings)
    )
    hits = table[table.is_representative & (table.evidence != "")]
    assert len(hits) > 50
    assert hits.is_decoy.mean() == pytest.approx(0.5, abs=1.5 / len(hits) ** 0.5)
    assert hits.q_value.min() > 0.05


def test_too_few_hits_for_the_fdr_are_explained(sample):
    summary = spectral_network(sample[0], fasta=sample[1]).summary()
    assert "0 clusters (0 spectra) identified" in summary
    assert "takes at least 100 hits" in summary


def test_wrong_calls_are_refused(sample, result, tmp_path):
    (tmp_path / "decoys.fasta").write_text(">DECOY_P\nAAAK\n")
    for cause, call in {
        "at least one run": lambda: spectral_network([]),
        "named twice": lambda: spectral_network([sample[0]] * 2),
        "only decoy proteins": lambda: spectral_network(sample[0], fasta=tmp_path / "decoys.fasta"),
        "there is no 'edges'": lambda: result.to_pandas("edges"),
    }.items():
        with pytest.raises(mixsplit.MixSplitError, match=cause):
            call()


def damaged(message):
    """Yield the message with each value missing or absurd, and each column too short or not a number."""
    for key, value in message.items():
        yield message | {key: None}
        if not isinstance(value, dict):
            yield message | {key: 1e9}
            continue
        for name, column in value.items():
            yield message | {key: value | {name: column[:-1]}}
            if column.dtype.kind == "f":
                yield from (message | {key: value | {name: column * factor}} for factor in (np.nan, -1))


@pytest.mark.usefixtures("result")
@pytest.mark.parametrize("kind", ["network_score", "network_pairs", "network_align", "network_sequence"])
def test_a_damaged_task_never_reaches_a_kernel(recorder, kind):
    for message in damaged(recorder.messages[kind]):
        with pytest.raises(ExecutionError, match="malformed"):
            run_task(Task(kind, message), None)


def test_the_papers_figures_are_reached_on_nists_spectra(tmp_path):
    truth, settings = reference("data/pairs/truth.tsv"), NetworkSettings(fragment_tolerance="0.5Da")
    result = spectral_network(reference("data/pairs/spectra.mgf"), settings=settings)
    result.write_tsv(tmp_path / "pairs.tsv", "pairs")
    judged = runpy.run_path(reference("judge/score_pairs.py"))["score"](truth, tmp_path / "pairs.tsv")
    assert judged["precision"] >= 95
    assert judged["recall"] >= 78.4
    assert share_with_a_correct_tag(result._network, read_labels(result._network, truth)) >= 0.82
