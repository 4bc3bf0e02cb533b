"""`mixsplit network` and MixSplitNetwork as a user calls them, here and on workers."""

import pytest
from click.testing import CliRunner
from lxml import etree
from selenium.webdriver.common.by import By

import mixsplit
from mixsplit_plugin.cli import cli
from mixsplit_plugin.commands.network import FILES
from tests.browser import chromium, requests
from tests.cluster import Cluster
from tests.plugin.test_docs import run_page
from tests.shared.network.sample import HOSTILE, IONS, strangers, write_run, write_sample
from tests.support import PROJECT, read_tsv, run

NAMES = sorted(name for name, _ in FILES.values())
SEARCH = """<?xml version="1.0" encoding="UTF-8"?>
<IdXML version="1.5">
<SearchParameters id="SP_0" db="" db_version="" taxonomy="" mass_type="monoisotopic" charges=""
 precursor_peak_tolerance="0" peak_mass_tolerance="0"/>
<IdentificationRun date="2024-01-01T00:00:00" search_engine="Any" search_engine_version=""
 search_parameters_ref="SP_0">
<PeptideIdentification score_type="q-value" higher_score_better="false" spectrum_reference="again">
<PeptideHit score="0.004" sequence="TEVAFSLDNYPER" charge="2"/></PeptideIdentification>
<PeptideIdentification score_type="q-value" higher_score_better="false" spectrum_reference="methyl">
<PeptideHit score="0.3" sequence="HLGDAYME(Methyl)WSTLK" charge="2"/></PeptideIdentification>
</IdentificationRun>
</IdXML>
"""


def network(*words):
    return CliRunner().invoke(cli, ["network", *map(str, words)], catch_exceptions=False).output


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The sample, with the results of a call in ``out``."""
    folder = tmp_path_factory.mktemp("network")
    spectra, fasta = write_sample(folder)
    said = network(spectra, "--fasta", fasta, "-o", folder / "out", "--fdr", 0.05)
    assert "49 spectra in 47 clusters, at a tolerance of 0.02Da" in said
    assert "3 along pairs" in said
    return folder


def test_the_tables_name_representatives_and_record_the_call(folder):
    assert sorted(path.name for path in (folder / "out").iterdir()) == NAMES
    clusters, pairs = (read_tsv(folder / "out" / name) for name in ("clusters.tsv", "pairs.tsv"))
    stand_for = {row["cluster"]: row for row in clusters if row["is_representative"] == "true"}
    assert f"'{HOSTILE}" in [row["spectrum_a"] for row in pairs]
    for row in pairs:
        a, b = stand_for[row["cluster_a"]], stand_for[row["cluster_b"]]
        assert (row["spectrum_a"], row["spectrum_b"]) == (a["spectrum_id"], b["spectrum_id"])
        assert float(row["mass_difference"]) == pytest.approx(float(b["mass"]) - float(a["mass"]), abs=1e-3)
        assert row["version"] == mixsplit.__version__
        assert "fdr=0.05" in row["settings"]


def test_the_docs_name_every_column(folder):
    page = (PROJECT / "docs/network.md").read_text(encoding="utf-8")
    columns = {name for path in (folder / "out").glob("*.tsv") for name in read_tsv(path)[0]}
    assert {name for name in columns if f"`{name}`" not in page} == set()


def test_the_example_of_the_docs_runs(folder, monkeypatch):
    monkeypatch.chdir(folder)
    run_page("docs/network.md")
    assert (folder / "tags.tsv").read_text().count("TEVAFS") > 0


def test_the_python_function_writes_the_same_tables(folder, tmp_path):
    settings = mixsplit.NetworkSettings(fdr=0.05)
    result = mixsplit.spectral_network(folder / "run.mgf", fasta=folder / "proteins.fasta", settings=settings)
    for table in ("clusters", "pairs", "tags", "sequences", "shifts"):
        result.write_tsv(tmp_path / "table.tsv", table)
        assert (tmp_path / "table.tsv").read_bytes() == (folder / "out" / f"{table}.tsv").read_bytes()


def test_openms_reads_what_the_table_says(folder):
    import pyopenms

    rows = {
        row["spectrum_id"].lstrip("'"): row for row in read_tsv(folder / "out/clusters.tsv") if row["peptide"]
    }
    proteins, peptides = [], pyopenms.PeptideIdentificationList()
    pyopenms.IdXMLFile().load(str(folder / "out/network.idXML"), proteins, peptides)
    assert {one.getMetaValue("spectrum_reference") for one in peptides} == set(rows) >= set(IONS)
    for identification in peptides:
        row, (hit,) = rows[identification.getMetaValue("spectrum_reference")], identification.getHits()
        assert hit.getSequence().toUnmodifiedString() == row["sequence"]
        assert hit.getSequence().getMonoWeight() == pytest.approx(float(row["mass"]), abs=0.01)
        assert hit.getScore() == pytest.approx(float(row["q_value"]), rel=1e-5)
        assert hit.getMetaValue("MixSplit:evidence") == row["evidence"]


def test_the_graphml_holds_the_pairs_with_typed_data(folder):
    tree = etree.parse(folder / "out/network.graphml")
    keys = {key.get("id"): key for key in tree.iter("{*}key")}
    readers = {"int": int, "double": float, "string": str, "boolean": ["false", "true"].index}

    def data(element):
        own = [(keys[datum.get("key")], datum.text) for datum in element]
        assert {key.get("for") for key, _ in own} == {etree.QName(element).localname}
        return {key.get("attr.name"): readers[key.get("attr.type")](text) for key, text in own}

    nodes = {node.get("id"): data(node) for node in tree.iter("{*}node")}
    assert len(nodes) == 47
    assert HOSTILE in [node["spectrum_id"] for node in nodes.values()]
    for edge, row in zip(tree.iter("{*}edge"), read_tsv(folder / "out/pairs.tsv"), strict=True):
        assert [nodes[edge.get(end)]["peptide"] for end in ("source", "target")] == [
            row["peptide_a"],
            row["peptide_b"],
        ]
        assert data(edge)["mass_difference"] == pytest.approx(float(row["mass_difference"]), abs=1e-3)


def test_the_report_works_in_a_browser_and_keeps_text_as_text(folder):
    address = (folder / "out/report.html").as_uri()
    with chromium() as driver:
        driver.get(address)

        def shapes(selector):
            return driver.find_elements(By.CSS_SELECTOR, selector)

        assert len(shapes("#network circle")) == 7
        assert len(shapes("#network line")) == len(read_tsv(folder / "out/pairs.tsv"))
        assert {"80 Phospho", "186 W"} <= {label.text for label in shapes("#histogram text")}
        assert "TEVAFS[Phospho]LDNYPER" in shapes("#modified")[0].text
        shapes("#find")[0].send_keys("<B>X")
        (found,) = shapes("#network circle:not(.faded)")
        found.click()
        assert HOSTILE in shapes("#details")[0].text
        assert "Methyl" in shapes("#details")[0].text
        assert driver.get_log("browser") == []
        assert [url for url in requests(driver) if not url.startswith("data:")] == [address]


@pytest.mark.parametrize("with_proteins", [False, True])
def test_ids_are_spread_from_their_confident_hits(folder, tmp_path, with_proteins):
    (tmp_path / "search.idXML").write_text(SEARCH)
    options = ["--fasta", folder / "proteins.fasta"] * with_proteins
    network(folder / "run.mgf", "--ids", tmp_path / "search.idXML", "-o", tmp_path, *options)
    rows = {row["spectrum_id"]: row for row in read_tsv(tmp_path / "clusters.tsv") if row["peptide"]}
    assert set(rows) == set(list(IONS)[:7])
    assert {row["q_value"] for row in rows.values()} == {"0.004"}
    assert {row["proteins"] for row in rows.values()} == {"P0" * with_proteins}
    assert [rows[title]["evidence"] for title in ("plain", "phospho")] == ["search", "pair"]
    assert (rows["phospho"]["peptide"], rows["phospho"]["position"]) == (IONS["phospho"][0], "6")
    # Only the protein tells that the extra mass is a residue.
    assert rows["longer"]["sequence"] == "TEVAFSLDNYPER" + "W" * with_proteins


@pytest.mark.parametrize(
    ("ions", "message"),
    [
        ({"tiny": ("GGA", 1)}, "Too few spectra"),
        ({"plain": IONS["plain"]}, "Too few spectra"),
        ({"plain": IONS["plain"], "small": ("AEFVEK", 2)}, "No pairs: no two clusters differ"),
        (strangers(8), "No pairs: none of the"),
    ],
)
def test_a_network_without_pairs_gives_empty_tables_and_says_why(folder, tmp_path, ions, message):
    out = tmp_path / "new/out"
    assert message in network(
        write_run(tmp_path / "run.mgf", ions), "--fasta", folder / "proteins.fasta", "-o", out
    )
    assert sorted(path.name for path in out.iterdir()) == NAMES
    for name in ("pairs.tsv", "tags.tsv", "sequences.tsv", "shifts.tsv"):
        assert (out / name).read_text() == (folder / "out" / name).read_text().splitlines(keepends=True)[0]
    assert message in (out / "report.html").read_text()
    assert not list(etree.parse(out / "network.graphml").iter("{*}edge"))
    assert not list(etree.parse(out / "network.idXML").iter("PeptideHit"))


def test_a_failed_call_leaves_no_folder(folder, tmp_path):
    (tmp_path / "cut.mgf").write_text((folder / "run.mgf").read_text()[:-200])
    with pytest.raises(mixsplit.InputError, match=r"cut\.mgf"):
        network(tmp_path / "cut.mgf", "-o", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_node_on_workers_gives_the_bytes_of_a_local_call(folder, tmp_path):
    with Cluster(tmp_path) as cluster:
        worker = cluster.start_worker()
        inputs = ("-in", folder / "run.mgf", "-fasta", folder / "proteins.fasta", "-fdr", 0.05)
        outputs = ("-out_dir", tmp_path / "out", "-out_pairs", tmp_path / "port.tsv")
        run("MixSplitNetwork", *inputs, *outputs, "-broker", cluster.url)
        assert worker.running
    for name in set(NAMES) - {"network.idXML"}:
        assert (tmp_path / "out" / name).read_bytes() == (folder / "out" / name).read_bytes(), name
    assert (tmp_path / "port.tsv").read_bytes() == (folder / "out/pairs.tsv").read_bytes()
