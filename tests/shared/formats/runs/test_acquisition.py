import pytest

from mixsplit.runtime.skips import Skips
from tests.run_files import MGF, MS2, MZXML, cv, mzml, precursor, read, save, spectrum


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


def test_mzml_analyser_as_openms_writes_it(tmp_path):
    path_length = cv(1000022, 0, 'name="TOF Total Path Length"')
    text = mzml(
        spectrum(),
        spectrum(terms='<userParam name="filter string" value="ITMS + c NSI d Full ms2"/>'),
        head=f'<instrumentConfiguration id="i"><analyzer>{path_length}</analyzer></instrumentConfiguration>',
    ).replace("<run>", '<run defaultInstrumentConfigurationRef="i">')
    assert [s.analyser for s in read(save(tmp_path, text))] == ["", "ion trap"]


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


def activated(terms="", scan_filter=""):
    precursors = precursor().replace("</precursor>", f"<activation>{terms}</activation></precursor>")
    return mzml(spectrum(precursors=precursors, scan=cv(1000512, scan_filter)), spectrum())


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (activated(cv(1000598)), "1 skipped: ETD "),
        (activated(cv(1000250)), "1 skipped: ECD "),
        (activated(cv(1003294)), "1 skipped: EAD "),
        (activated(cv(1000598) + cv(1002679)), "1 skipped: ETciD "),
        (activated(cv(1003182)), "1 skipped: ETciD "),
        (activated(cv(1000133), "ITMS + c NSI d Full ms2 500.25@etd100.00"), "1 skipped: ETD "),
        (activated(cv(1000598) + cv(1002678)), "1 noted: EThcD "),
        (activated(cv(1002631)), "1 noted: EThcD "),
        (activated(cv(1000598), "FTMS + c NSI d sa Full ms2 500.25@etd50.00@hcd25.00"), "1 noted: EThcD "),
        (activated(cv(1000422)), None),
        (MZXML.replace("possibleCharges", 'activationMethod="ETD+SA" possibleCharges'), "1 skipped: ETciD "),
        (MZXML.replace('num="4"', 'filterLine="ITMS ms2 600.75@etd50.00"'), "1 skipped: ETD "),
        (MS2.replace("I\t", "I\tActivationType\tETD\nI\t"), "1 skipped: ETD "),
        (MGF.replace("CHARGE=3+", "INSTRUMENT=ETD-TRAP"), "1 skipped: ETD "),
        (MGF.replace("CHARGE=3+", "FRAGMENTATION=ECD"), "1 skipped: ECD "),
        ("ACTIVATION=EThcD\n" + MGF, "2 noted: EThcD "),
        (MGF.replace("CHARGE=3+", "INSTRUMENT=Orbitrap Velos ETD").replace("second", "ETD"), None),
    ],
    ids=range(17),
)
def test_activation(tmp_path, text, line):
    skips = Skips()
    spectra = read(save(tmp_path, text), skips)
    said = [found[: len(line or "")] for found in skips.lines() if " activation," in found]
    assert said == ([line] if line else [])
    assert len(spectra) == (1 if line and "skipped" in line else 2)


@pytest.mark.parametrize(
    "text",
    [
        MGF.replace("=61.5", "=PT121.250S"),
        MGF.replace("=61.5", "=PT121.25S-PT125S"),
        MGF.replace("SECONDS=61.5", "MINUTES=PT2M1.25S"),
        MS2.replace("\t1.5", "\tPT121.25S"),
        mzml(spectrum(scan=cv(1000016, "PT121.25S", 'unitName="minute"'))),
    ],
    ids=range(5),
)
def test_a_duration_carries_its_own_unit(tmp_path, text):
    assert read(save(tmp_path, text))[0].retention_time == 121.25
