"""A search with a FASTA file, from Python, the command, the node and workers."""

import sys
from functools import cache

import pandas as pd
import pytest

import mixsplit
from mixsplit.example import write_example
from mixsplit_services import WorkerPool
from tests.cluster import Cluster
from tests.indexes import make_index, random_proteins
from tests.planted import save_fasta
from tests.support import read_tsv, reference, run


class Example:
    """The simulated run. ``fasta`` has its proteins, and as many again that are not in the sample."""

    def __init__(self, folder):
        self.folder = folder
        self.run, self.library, own, truth = write_example(folder, proteins=40, spectra=300)
        self.fasta = [own, save_fasta(folder / "foreign.fasta", random_proteins(40, 160))]
        self.truth = {(row["spectrum_id"], row["simulated_sequence"]) for row in read_tsv(truth)}
        self.index = make_index(folder, *self.fasta, shards=3)
        self.everything = cache(self._everything)

    def _everything(self, window):
        settings = mixsplit.SearchSettings(fdr=1, window=window)
        return mixsplit.search(self.run, fasta=self.fasta, settings=settings, threads=1)


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return Example(tmp_path_factory.mktemp("fasta"))


def accepted(table):
    return table[(table.q_value <= 0.01) & ~table.is_decoy]


def undescribed(result):
    """Return the components without what only a FASTA file tells: an index keeps no descriptions."""
    return result.to_pandas().drop(columns="description")


def test_the_mixtures_are_found_with_their_proteins(example):
    result = example.everything("auto")
    table = accepted(result.to_pandas())
    found = set(zip(table.spectrum_id, table.sequence, strict=True))
    assert len(found & example.truth) > 0.9 * len(example.truth)
    assert len(found - example.truth) < 0.02 * len(found)
    assert (table.component > 1).sum() > 100
    proteins = result.to_pandas("proteins").set_index("proteins")
    assert proteins.index[:40].str.startswith("SIMULATED_").all()
    assert (proteins.q_value.iloc[:40] <= 1 / 40).all()
    assert (table.protein_q_value.to_numpy() == proteins.q_value[table.proteins].to_numpy()).all()
    assert f"{len(accepted(proteins))} protein groups." in result.summary()


@pytest.mark.parametrize("window", ["auto", "40"])
def test_a_stored_index_in_shards_gives_the_same_results(example, window):
    settings = mixsplit.SearchSettings(fdr=1, window=window)
    result = mixsplit.search(example.run, example.index.path, settings=settings, threads=2)
    pd.testing.assert_frame_equal(
        undescribed(result), undescribed(example.everything(window)), check_exact=True
    )


def test_an_index_is_searched_and_recorded_as_it_was_built(example, tmp_path, caplog):
    index = make_index(tmp_path, example.fasta[0], enzyme="trypsin/p", missed_cleavages=0, min_charge=3)
    result = mixsplit.search(example.run, index.path, settings=mixsplit.SearchSettings(missed_cleavages=3))
    assert "--missed-cleavages has no effect: the index is searched as it was built" in caplog.text
    assert result.to_pandas().attrs["settings"]["missed_cleavages"] == 0
    assert "Spectra whose stated charge is outside the index's 3 to 5" in result.summary()
    result.write_idxml(tmp_path / "out.idXML")
    assert 'enzyme="trypsin/p" missed_cleavages="0"' in (tmp_path / "out.idXML").read_text()


def renamed(example):
    """Return the example's proteins under other names, with L for I."""
    path = example.folder / "renamed.fasta"
    path.write_text(example.fasta[0].read_text().replace("SIMULATED", "NEW").replace("I", "L"))
    return path


def test_a_fasta_renames_the_proteins_of_any_library_and_changes_nothing_else(example, tmp_path):
    settings, fasta = mixsplit.SearchSettings(fdr=1), renamed(example)
    plain = undescribed(mixsplit.search(example.run, example.library, settings=settings))
    mapped = undescribed(mixsplit.search(example.run, example.library, fasta=fasta, settings=settings))
    assert plain.is_decoy.sum() > 20
    pd.testing.assert_frame_equal(
        mapped, plain.assign(proteins=plain.proteins.str.replace("SIMULATED", "NEW"))
    )

    mapped = mixsplit.search(example.run, example.index.path, fasta=fasta, settings=settings).to_pandas()
    expected = example.everything("auto").to_pandas().proteins.str.replace("SIMULATED", "NEW")
    assert (mapped.proteins == expected)[~mapped.is_decoy].all()
    assert (mapped.proteins == expected)[mapped.is_decoy].mean() > 0.9


def test_workers_that_hold_only_their_shards_give_the_same_results(example, tmp_path):
    built = tmp_path / "spectra.mixlib"
    mixsplit.build_library(example.library, built, settings=mixsplit.LibrarySettings(shards=2))
    for name, shards in (("client", []), ("low", [0, 1]), ("high", [2])):
        example.index.extract(tmp_path / name, shards)
    with Cluster(tmp_path) as cluster:
        served = ((tmp_path / "low", "0,1"), (tmp_path / "high", "2"), (built, "all"))
        cluster.await_workers(
            *(
                cluster.start_worker("--library", path, "--shards", shards, wait=False)
                for path, shards in served
            )
        )
        settings, fasta = mixsplit.SearchSettings(fdr=1, window="40"), renamed(example)
        with WorkerPool(cluster.url) as pool:
            indexed = mixsplit.search(example.run, tmp_path / "client", settings=settings, executor=pool)
            mapped = mixsplit.search(example.run, built, fasta=fasta, settings=settings, executor=pool)
    local = mixsplit.search(example.run, example.library, fasta=fasta, settings=settings)
    for ours, theirs in ((indexed, example.everything("40")), (mapped, local)):
        pd.testing.assert_frame_equal(undescribed(ours), undescribed(theirs), check_exact=True)


def test_the_command_and_the_node_agree(example, tmp_path):
    mods = ("Oxidation (M)", "Acetyl (Protein N-term)")
    built = run(
        "mixsplit", "library", "build", "--fasta", example.fasta[0], "-o", "i.mixlib", "--shards", 2,
        "--missed-cleavages", 2, *(word for mod in mods for word in ("--variable-modifications", mod)),
        cwd=tmp_path,
    )  # fmt: skip
    assert "40 proteins read" in built.stdout
    mixsplit.search(example.run, tmp_path / "i.mixlib").write_tsv(tmp_path / "stored.tsv")
    run(
        "MixSplitSearch", "-in", example.run, "-fasta", example.fasta[0], "-out", "n.idXML", "-out_tsv",
        "node.tsv", "-out_report", "n.html", "-missed_cleavages", 2, "-variable_modifications", *mods,
        cwd=tmp_path,
    )  # fmt: skip
    rows = read_tsv(tmp_path / "node.tsv")
    assert len(rows) > 300
    assert [row | {"description": ""} for row in rows] == read_tsv(tmp_path / "stored.tsv")


def test_a_library_search_loads_nothing_of_the_fasta_search(example):
    code = "import mixsplit, sys; mixsplit.search(*sys.argv[1:]); print(*sys.modules)"
    modules = run(sys.executable, "-c", code, example.run, example.library).stdout.split()
    assert "mixsplit.engine.tasks" in modules
    assert "mixsplit.library.fasta.index" not in modules


def test_ion_trap_runs_of_albumin():
    runs = [reference(f"data/bsa/BSA{number}.mzML.gz") for number in (1, 2, 3)]
    table = mixsplit.search(runs, fasta=reference("data/fasta/contaminants.fasta")).to_pandas()
    assert table.proteins.str.contains("ALBU_BOVIN").sum() >= 120
