"""The report, as a browser shows it."""

import re

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

import mixsplit
from mixsplit.example.experiment import write_experiment
from mixsplit.results.fragment_traces import fragment_traces
from mixsplit_plugin.report import packing, write_report
from mixsplit_plugin.report.agreement import correlations
from mixsplit_plugin.report.quantities import variations
from mixsplit_plugin.report.style import COLOURS
from tests.browser import chromium, requests
from tests.chromatograms import label_free_experiment
from tests.experiments import accepting, mirrors_of, repeated, simulated_search

TITLE = "</script><!--<img src=x.png>&amp;{{{{1}}}} é scan={}"
PROTEIN = "<i>P{}&lt"
RUN = "<b>run&.mgf"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return simulated_search(tmp_path_factory.mktemp("search"), TITLE, PROTEIN, [RUN])[0]


@pytest.fixture(scope="module")
def report(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(result, path)
    return path


@pytest.fixture(scope="module")
def driver():
    with chromium() as driver:
        yield driver


class Page:
    def __init__(self, driver, path):
        self.driver = driver
        driver.get(path.as_uri())

    def one(self, selector):
        return self.driver.find_element("css selector", selector)

    def each(self, selector, expression="e.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map((e) => {expression})"
        return self.driver.execute_script(script, selector)

    def column(self, title, table="spectra"):
        place = self.each(f"#{table}-list th").index(title) + 1
        return self.each(
            f"#{table}-list td:nth-child({place})", "[...e.children].map((line) => line.textContent)"
        )

    def wait_for_plot(self, title=""):
        WebDriverWait(self.driver, 30, 0.05).until(
            lambda _: self.each("#plot .observed") and self.each("#viewer-title")[0].startswith(title)
        )


@pytest.fixture
def visit(driver):
    """Open pages; afterwards, check that they logged nothing and asked for nothing."""
    opened = []

    def visit(path):
        opened.append(path.as_uri())
        return Page(driver, path)

    requests(driver)
    yield visit
    assert driver.get_log("browser") == []
    assert [address for address in requests(driver) if not address.startswith("data:")] == opened


def test_counts_agree_with_the_table(visit, report, result):
    page, frame = visit(report), result.to_pandas()
    sizes = frame.groupby("spectrum_id").size()
    alone = set(frame[frame.verdict == "single"].peptide)
    expected = {
        "single": (sizes == 1).sum(),
        "mixture": (sizes > 1).sum(),
        "unmatched": 400 - len(sizes),
        "peptides": frame[frame.peptide_q_value <= 0.01].peptide.nunique(),
        "only-mixed": len(set(frame.peptide) - alone),
    }
    assert expected["mixture"] > 100
    assert {name: int(page.one(f"#count-{name}").text) for name in expected} == expected
    assert {cell[0] for cell in page.column("Peptide", "peptides")} <= set(frame.peptide) - alone
    assert len(page.each("#quality figure svg")) == 6
    assert "TT" in page.each("#details")[0]
    assert "TT" not in page.each(".tiles + ul")[0]
    assert "no MS1 scans" in page.each(".tiles + ul")[0]
    assert "--window 2" in re.sub(r"\s+", " ", page.one("#settings").text)
    assert "--enzyme" not in page.one("#settings").text
    assert frame.attrs["library_hash"] in page.one("#settings").text


def test_a_click_draws_that_row(visit, report, result):
    page = visit(report)
    page.wait_for_plot()
    title = TITLE.format(page.column("Spectrum")[3][0].rpartition("=")[2])
    page.one("#spectra-list tbody tr:nth-child(4)").click()
    page.wait_for_plot(f"{title} ")

    mirrors = mirrors_of(result, title)
    assert page.each(".ladder") == [peptide.sequence for peptide in mirrors.peptides]
    ions = mirrors.ions[mirrors.ions["peak"] >= 0]
    drawn = page.each("#plot .observed", "[e.x1.baseVal.value, e.getAttribute('stroke'), e.y2.baseVal.value]")
    assert len(drawn) == len(ions)
    expected = sorted(
        zip(mirrors.spectra.mz[ions["peak"]], (COLOURS[n] for n in ions["component"]), strict=True)
    )
    assert [colour for _, colour, _ in sorted(drawn)] == [colour for _, colour in expected]
    assert np.corrcoef([x for x, _, _ in sorted(drawn)], [mz for mz, _ in expected])[0, 1] > 0.999999
    assert len(page.each("#plot .unexplained")) == len(mirrors.spectra.mz) - len(set(ions["peak"]))
    assert max(y for _, _, y in drawn) < min(page.each("#plot .library", "e.y2.baseVal.value"))
    labels = page.each("#plot .ion", "[e.textContent, e.getAttribute('fill')]")
    assert {colour for text, colour in labels if re.fullmatch(r"y\d+", text)} >= set(COLOURS[:2])


def test_zooming_pointing_and_keys(visit, report):
    page = visit(report)
    page.wait_for_plot()
    page.one("#spectra-list tbody tr").click()
    first = page.each("#viewer-title")
    plot, whole = page.one("#plot svg"), len(page.each("#plot line"))
    ActionChains(page.driver, 0).click_and_hold(plot).move_by_offset(-300, 0).release().perform()
    assert 0 < len(page.each("#plot line")) < whole / 2
    page.one("#zoom-out").click()
    assert len(page.each("#plot line")) == whole
    ActionChains(page.driver, 0).move_to_element(page.one("#plot .observed")).perform()
    assert re.search(r"[by]\d+: error -?\d\.\d ppm", page.one("#tip").text)

    page.one("#spectra-list").send_keys(Keys.ARROW_DOWN)
    WebDriverWait(page.driver, 30, 0.05).until(lambda _: page.each("#viewer-title") != first)
    assert page.each("#spectra-list [aria-current]", "e.sectionRowIndex") == [1]


def test_sorting_and_searching(visit, report, result):
    page, frame = visit(report), result.to_pandas()
    heading = page.driver.find_element("xpath", "//*[@id='spectra-list']//button[.='Alpha']")
    second = np.sort(frame[frame.component == 2].alpha)
    for expected in (second, second[::-1]):
        heading.click()
        assert [float(cell[1]) for cell in page.column("Alpha")] == pytest.approx(expected[:100], abs=0.011)
    page.driver.execute_script("arguments[0].scrollTop = 1e6", page.one("#spectra-list"))
    WebDriverWait(page.driver, 30, 0.05).until(lambda _: len(page.column("Alpha")) > 100)

    sequence = frame[frame.peptide.str.contains("[", regex=False)].sequence.mode()[0]
    Select(page.one("#spectra-kind")).select_by_value("all")
    page.one("#spectra-search").send_keys(sequence.lower())
    assert len(page.column("Peptides")) == (frame.sequence == sequence).sum() > 1


def test_a_peptide_leads_to_its_best_spectrum(visit, report, result):
    page = visit(report)
    peptide = page.column("Peptide", "peptides")[2][0]
    page.one("#peptides-list tbody tr:nth-child(3)").click()
    page.wait_for_plot(result.to_pandas("peptides").set_index("peptide").best_spectrum_id[peptide] + " ")
    assert re.sub(r"\[.*?\]", "", peptide) in page.each(".ladder")


def test_users_text_stays_text(visit, report):
    page = visit(report)
    page.wait_for_plot(TITLE.format(""))
    assert page.each("img, td i, td b:not(#settings *), header b") == []
    assert re.fullmatch(PROTEIN.format(r"\d+"), page.column("Proteins")[0][0])
    assert page.driver.title == f"MixSplit: {RUN}"
    assert page.each("#runs td")[1] == RUN


def test_quantities_and_traces(visit, tmp_path):
    runs, _ = label_free_experiment(tmp_path, PROTEIN)
    result = mixsplit.search(runs, tmp_path / "library.msp", threads=1)
    write_report(result, tmp_path / "report.html")
    page, ions, proteins = visit(tmp_path / "report.html"), *map(result.to_pandas, ("precursors", "proteins"))
    shown = [float(cell[0] or "nan") for cell in page.column("B1.mzML", "proteins")]
    assert shown == pytest.approx(proteins["quantity:B1.mzML"].tolist(), rel=0.006, nan_ok=True)
    transferred = ions[ions.source == "transferred"].groupby("run").size()
    assert page.each("#runs td:nth-child(8)") == list(map(str, transferred))
    assert len(page.each("#runs .charts svg")) == 2

    page.one("#proteins-list tbody tr:nth-child(5)").click()
    assert all(proteins.proteins[4] in cell[0] for cell in page.column("Proteins", "ions"))
    page.one("#ions-list tbody tr:nth-child(2)").click()
    peptide = page.column("Peptide", "ions")[1][0]
    WebDriverWait(page.driver, 30, 0.05).until(lambda _: page.each("#traces-title")[0].startswith(peptide))
    ours = ions[ions.peptide == peptide]
    captions = [text.split(", ") for text in page.each("#trace-plots figcaption") if text != "No quantity"]
    assert [source for _, source in captions] == ours.source.tolist()
    assert [float(text) for text, _ in captions] == pytest.approx(ours.quantity.tolist(), rel=0.006)
    script = "readTraces(ions.chosen[0]).then((all) => arguments[0](all.filter(Boolean)))"
    for trace, ion in zip(page.driver.execute_async_script(script), ours.itertuples(), strict=True):
        assert np.trapezoid(trace["y"], 60 * np.array(trace["x"])) == pytest.approx(ion.quantity, rel=0.03)
        assert 60 * np.average(trace["x"], weights=trace["y"]) == pytest.approx(ion.retention_time, abs=1)
    assert page.each("img, td i, h4 *") == []


def test_dia_fragments_are_drawn_beside_the_mirror(visit, tmp_path):
    run, _, library, *_ = write_experiment(tmp_path, acquisition="dia")
    result = mixsplit.search(run, library, threads=1)
    write_report(result, tmp_path / "report.html")
    page = visit(tmp_path / "report.html")
    page.wait_for_plot()
    assert page.one("#fragments").is_displayed()
    assert len(page.each("#fragment-plots figure")) == len(page.each(".ladder")) > 1

    script = "readMirror(spectra[7]).then((all) => arguments[0](all.components.map((one) => one.traces)))"
    components, found = page.driver.execute_async_script(script), result._experiment.result(0)
    is_chosen = result.to_pandas().spectrum_id == page.driver.execute_script("return spectra[7].id")
    expected = fragment_traces(found, np.flatnonzero(found.accepted)[is_chosen])
    for drawn, traces in zip(components, expected, strict=True):
        labels, x, y = ([one[name] for one in drawn["fragments"]] for name in ("label", "x", "y"))
        assert labels == traces.labels
        assert 60 * np.array(x[0]) == pytest.approx(traces.time, abs=0.06)
        assert np.array(y) == pytest.approx(100 * traces.intensity / traces.intensity.max(), abs=0.51)


def test_correlations_are_over_shared_ions():
    rng = np.random.default_rng(1)
    amounts = np.exp(rng.normal(10, 1, 60) + rng.normal(0, 0.5, (4, 60))).astype(np.float32)
    amounts[rng.random(amounts.shape) < 0.3] = amounts[3, 8:] = np.nan
    frame = pd.DataFrame(amounts.T)
    assert correlations(amounts) == pytest.approx(np.log(frame).corr(min_periods=10), abs=1e-4, nan_ok=True)
    assert variations(amounts) == pytest.approx(frame.std(axis=1) / frame.mean(axis=1), abs=1e-4, nan_ok=True)


def test_a_large_search_is_cut_and_says_so(visit, result, tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "SPECTRA_BYTES", 1_000_000)
    write_report(repeated(result, 12), tmp_path / "large.html")
    assert 900_000 < (tmp_path / "large.html").stat().st_size < 1_300_000
    page = visit(tmp_path / "large.html")
    listed, total = re.search(r"lists ([\d,]+) of ([\d,]+)\s+mixtures", page.one("#partial").text).groups()
    assert total == page.one("#count-mixture").text != listed
    assert page.one("#spectra-count").text == f"{listed} spectra"
    # The last row in time lies in a block that has not been unpacked yet.
    page.driver.find_element("xpath", "//button[.='Time (min)']").click()
    page.one("#spectra-list tbody tr").click()
    page.wait_for_plot(TITLE.format(page.column("Spectrum")[0][0].rpartition("=")[2]) + " ")


@pytest.mark.parametrize("singles", [True, False])
def test_a_search_without_mixtures(visit, result, tmp_path, singles):
    write_report(accepting(result, lambda run: (run.place == 0) & singles), tmp_path / "poor.html")
    page = visit(tmp_path / "poor.html")
    assert page.one("#spectra .note").text.startswith("No mixture passed" if singles else "No spectrum was")
    if singles:
        page.wait_for_plot()
        assert len(page.each(".ladder")) == 1
