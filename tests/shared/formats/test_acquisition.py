import pytest

from mixsplit.skips import Skips
from tests.run_files import MGF, MS2, MZXML, cv, mzml, read, save, spectrum


def configuration(name, *analysers):
    parts = "".join(f'<analyzer order="{order}">{cv(term)}</analyzer>' for order, term in analysers)
    return f'<instrumentConfiguration id="{name}">{parts}</instrumentConfiguration>'


def test_mzml_analyser_is_the_filters_or_else_the_configurations_last(tmp_path):
    text = mzml(
        spectrum(),
        spectrum().replace("<scan>", '<scan instrumentConfigurationRef="qtof">'),
        spectrum(scan=cv(1000512, "ITMS + c NSI d Full ms2 500.25@cid35.00")),
        spectrum(scan=cv(1000512, "ASTMS + c NSI d Full ms2 500.25@hcd25.00")),
        head=configuration("qtof", (3, 1000084), (2, 1000081)) + configuration("ft", (2, 1000484)),
    ).replace("<run>", '<run defaultInstrumentConfigurationRef="ft">')
    assert [s.analyser for s in read(save(tmp_path, text))] == ["Orbitrap", "TOF", "ion trap", "Astral"]


def test_mzxml_analyser(tmp_path):
    instruments = "".join(
        f'<msInstrument msInstrumentID="{n}"><msMassAnalyzer value="{name}"/></msInstrument>'
        for n, name in enumerate(["orbitrap", "radial ejection linear ion trap"])
    )
    text = MZXML.replace("<msRun>", f"<msRun>{instruments}")
    text = text.replace('num="2"', 'num="2" msInstrumentID="1"').replace('num="4"', 'filterLine="FTMS + c"')
    assert [s.analyser for s in read(save(tmp_path, text))] == ["ion trap", "Orbitrap"]


@pytest.mark.parametrize("line", ["InstrumentType\tITMS", "Filter\tITMS + c NSI"])
def test_ms2_analyser(tmp_path, line):
    text = MS2.replace("I\t", f"I\t{line}\nI\t")
    assert [s.analyser for s in read(save(tmp_path, text))] == ["ion trap", ""]


def test_names_do_not_tell_the_analyser(tmp_path):
    path = save(tmp_path, MGF.replace("second", "FTMS + c NSI"), "orbitrap.mgf")
    assert [s.analyser for s in read(path)] == ["", ""]


def test_notes_are_listed_but_are_no_skips():
    skips = Skips()
    skips.note("odd", "run", "line 1")
    skips.add("bad", "run", "line 2")
    assert skips.total == 1
    assert skips.lines() == ["1 skipped: bad (first at run, line 2)", "1 noted: odd (first at run, line 1)"]
