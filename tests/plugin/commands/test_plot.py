"""``mixsplit plot``."""

import random
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

import mixsplit
from mixsplit import MixSplitError
from mixsplit.results.redraw import Choice, redraw
from mixsplit_plugin.cli import cli
from tests.experiments import mirrors_of, simulated_search
from tests.mutation import mutated

TITLE = '=$x^$ <b>&"\\alpha scan={}'


@pytest.fixture(scope="module")
def search(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plot")
    result, _ = simulated_search(folder, TITLE, runs=["a.mgf", "b.mgf"], fdr=1, peaks_per_window=8, seed=3)
    result.write_tsv(folder / "result.tsv")
    mixsplit.build_library(
        folder / "library.msp", folder / "library.mixlib", settings=mixsplit.LibrarySettings(seed=3, shards=3)
    )
    return folder, result


@pytest.fixture
def frame(search, monkeypatch):
    monkeypatch.chdir(search[0])
    return search[1].to_pandas()


def plot(*words):
    return CliRunner().invoke(cli, ["plot", *map(str, words)], catch_exceptions=False).output


def texts(path):
    return [text.text for text in ElementTree.parse(path).iterfind(".//{*}text")]


def test_the_figure_shows_what_the_report_shows(search, frame, caplog):
    folder, result = search
    for title in frame[(frame.run == "b.mgf") & (frame.verdict == "mixture")].spectrum_id.unique()[:3]:
        drawn = redraw(
            folder / "result.tsv", folder / "b.mgf", [folder / "library.mixlib"], Choice(title)
        ).mirrors
        shown = mirrors_of(result, title)
        assert drawn.peptides == shown.peptides
        np.testing.assert_allclose(drawn.spectra.mz, shown.spectra.mz, rtol=2e-7)
        for name in shown.ions.dtype.names:
            np.testing.assert_allclose(drawn.ions[name], shown.ions[name], rtol=1e-4)
    assert "not this one" not in caplog.text


def test_svg_keeps_text_as_text_and_is_reproducible(frame, tmp_path):
    row = frame[(frame.run == "a.mgf") & (frame.verdict == "mixture")].iloc[0]
    for name, spectrum in (("one.svg", row.spectrum_id), ("two.svg", row.spectrum_id.rpartition("=")[2])):
        plot("result.tsv", "a.mgf", "--library", "library.msp", "--spectrum", spectrum, "-o", tmp_path / name)
    found = texts(tmp_path / "one.svg")
    assert f"{row.spectrum_id} of a.mgf" in found
    assert row.sequence in "".join(found).upper()
    assert "y4" in found
    assert row.attrs["library_hash"] in (tmp_path / "one.svg").read_text(encoding="utf-8")
    assert (tmp_path / "one.svg").read_bytes() == (tmp_path / "two.svg").read_bytes()


def test_png_and_pdf_of_the_clearest_mixture(frame, tmp_path):
    output = plot(
        "result.tsv", "a.mgf", "--library", "library.mixlib", "--scale", "sqrt", "-o", tmp_path / "a.png"
    )
    ours = frame[(frame.run == "a.mgf") & (frame.q_value <= 0.01) & ~frame.is_decoy]
    seconds = ours.sort_values("ion_current_share", ascending=False).groupby("spectrum_id").nth(1)
    assert f"{seconds.spectrum_id.iloc[0]} of a.mgf" in output
    pixels = np.rint(255 * imread(tmp_path / "a.png")[:, :, :3])
    assert pixels.shape[1] > 2000
    for colour in ([0x00, 0x72, 0xB2], [0xD5, 0x5E, 0x00]):
        assert (pixels == colour).all(axis=2).sum() > 5000
    plot("result.tsv", "a.mgf", "-o", tmp_path / "a.pdf")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


def test_decoys_and_predictions_are_marked(frame, tmp_path):
    row = frame[(frame.run == "a.mgf") & frame.is_decoy & (frame.component == 2)].iloc[0]
    words = ["result.tsv", "a.mgf", "--index", row.spectrum_index, "-o", tmp_path / "a.svg"]
    assert row.peptide not in plot(*words)
    assert any(text.endswith("(predicted spectrum)") for text in texts(tmp_path / "a.svg"))
    assert row.peptide in plot(*words, "--max-q-value", 1, "--library", "library.mixlib")
    assert any(text.endswith("(decoy)") for text in texts(tmp_path / "a.svg"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("result.tsv a.mgf -o out.jpg", "must end in .svg"),
        ("absent.tsv a.mgf -o out.svg", "absent.tsv"),
        ("library.msp a.mgf -o out.svg", "is not the table that"),
        ("result.tsv c.mgf -o out.svg", "its runs are a.mgf, b.mgf"),
        ("result.tsv a.mgf --spectrum 399 -o out.svg", "has no component of spectrum"),
        ("result.tsv a.mgf --max-q-value 0 -o out.svg", "nothing to draw"),
        ("result.tsv other/a.mgf -o out.svg", "is not the run that was searched"),
        ("result.tsv a.mgf --library other/one.msp -o out.svg", "is not the library that was searched"),
        ("other/bad.tsv a.mgf -o out.svg", "row 2: 'two' is not a value of component"),
        ("other/twice.tsv a.mgf --spectrum same -o out.svg", "as with --index 0 or --index 1"),
        ("other/empty.tsv a.mgf -o out.svg", "holds no component"),
    ],
)
def test_mistakes_get_a_clear_error(search, frame, words, message):
    folder = search[0]
    if not (other := folder / "other").exists():
        other.mkdir()
        for copy in (other / "a.mgf", folder / "c.mgf"):
            copy.write_bytes((folder / "b.mgf").read_bytes())
        (other / "one.msp").write_text((folder / "library.msp").read_text().partition("\n\n")[0] + "\n")
        frame = frame.assign(version="1", library_hash="0", settings="defaults")
        tables = {
            "bad": frame.assign(component="two"),
            "twice": frame.assign(spectrum_id="same"),
            "empty": frame[:0],
        }
        for name, table in tables.items():
            table.to_csv(other / f"{name}.tsv", sep="\t", index=False)
    with pytest.raises(MixSplitError, match=message):
        plot(*words.split())
    assert not list(folder.glob("*out*"))


def test_a_damaged_table_is_drawn_or_refused(search, tmp_path):
    folder, draw, outcomes = search[0], random.Random(8), set()
    content = b"".join((folder / "result.tsv").read_bytes().splitlines(keepends=True)[:4])
    for number in range(120):
        (table := tmp_path / f"{number}.tsv").write_bytes(mutated(content, draw))
        try:
            outcomes.add(bool(redraw(table, folder / "a.mgf", [], Choice(None, None, 1)).facts))
        except MixSplitError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
