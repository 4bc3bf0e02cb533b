import gzip
import random
import re
import warnings

import numpy as np
import pytest

from mixsplit.errors import EmptyInputError, InputError, MissingInputError
from mixsplit.formats.runs.registry import read_run, run_format
from mixsplit.runtime.skips import Skips
from tests.run_files import MGF, SAMPLES, array, cv, encode, facts, mzml, pairs, read, save, spectrum
from tests.support import reference

B001981 = "formats/runs/B001981_Ap_CMB-89_GevaertLab_ShotGun_HCT116_1_sample.mgf"


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_encoding_packing_and_name_change_nothing(tmp_path, name, encoding):
    data = gzip.compress(SAMPLES[name].replace("\n", "\r\n").encode(encoding))
    clean = facts(read(save(tmp_path, SAMPLES[name], name)))
    for other in f"mes données {name.upper()}.GZ", "wrong.mgf", "none":
        assert facts(read(save(tmp_path, data, other))) == clean


def test_unusable_spectra_are_counted_with_their_first_line(tmp_path):
    light = array("wavelength", encode([1, 2])) + array("intensity", encode([1, 2]))
    text = mzml(
        spectrum(level=1),
        spectrum(level=3),
        spectrum(mz=[], intensity=[]),
        spectrum(intensity=[0, np.nan]),
        spectrum(terms=cv(1000129)),
        spectrum(level=0, arrays=light),
        spectrum(mz=[3, 2, 1], intensity=[1, 0, 2]),
    )
    path, skips = save(tmp_path, text), Skips()
    [usable] = read(path, skips)
    assert (usable.index, pairs(usable.peaks)) == (6, [(1, 2), (3, 1)])
    assert skips.lines() == [
        f"2 skipped: no peaks (first at {path}, line 5)",
        f"1 skipped: MS3 or higher (first at {path}, line 4)",
        f"1 skipped: negative ion mode (first at {path}, line 7)",
        f"1 skipped: not a mass spectrum (first at {path}, line 8)",
    ]


def test_a_spectrum_without_a_precursor_is_skipped_only_on_request(tmp_path):
    path, skips = save(tmp_path, MGF.replace("PEPMASS=600.75\n", "")), Skips()
    assert [spectrum.precursor_mz for spectrum in read(path)] == [500.25, None]
    assert [spectrum.precursor_mz for spectrum in read_run(path, skips, "it has none")] == [500.25]
    assert skips.lines() == [f"1 skipped: it has none (first at {path}, line 9)"]
    with pytest.raises(EmptyInputError, match="found only: it has none"):
        list(read_run(save(tmp_path, MGF.replace("PEPMASS", "OTHER")), skips, "it has none"))


@pytest.mark.parametrize(
    ("text", "found"),
    [
        (mzml(), "spectrum$"),
        (mzml(spectrum(level=1)), "MS1 scans"),
        ("BEGIN IONS\nEND IONS", "no peaks"),
        (MGF.replace("+", "-"), "negative ion mode"),
    ],
    ids=range(4),
)
def test_nothing_usable_is_an_error(tmp_path, text, found):
    with pytest.raises(EmptyInputError, match=f"holds no usable MS2 .*{found}"):
        read(save(tmp_path, text))


def test_vendor_files_name_a_converter(tmp_path):
    thermo = b"\x01\xa1" + "Finnigan".encode("utf-16-le")
    (tmp_path / "a.d").mkdir()
    (tmp_path / "a.raw").mkdir()
    for path, advice in [
        (save(tmp_path, thermo, "b.RAW"), "Thermo .*ThermoRawFileParser"),
        (save(tmp_path, thermo, "renamed.mzML"), "Thermo .*ThermoRawFileParser"),
        (save(tmp_path, bytes(9), "a.wiff"), "SCIEX .*msconvert"),
        (tmp_path / "a.d", "Bruker .*msconvert"),
        (tmp_path / "a.raw", "Waters .*msconvert"),
        (
            save(tmp_path, ">P1\nPEPTIDE\n", "a.fasta"),
            r"not a run in a known format \(mzML, mzXML, MGF, ms2\)",
        ),
    ]:
        with pytest.raises(InputError, match=advice):
            run_format(path)
    with pytest.raises(MissingInputError):
        run_format(tmp_path / "absent.raw")


@pytest.mark.parametrize("name", ["run.mgf", "run.mzML", "run.mzXML"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_cut_at_any_byte_is_an_error_unless_it_falls_between_mgf_blocks(tmp_path, name, pack):
    data = pack(SAMPLES[name].rstrip().encode())
    for end in range(len(data)):
        if not data[:end].rstrip().endswith(b"END IONS"):
            with pytest.raises(InputError):
                read(save(tmp_path, data[:end], name))


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_sound_spectra_or_a_one_line_error(tmp_path, name):
    rng, outcomes = random.Random(1), set()
    words = [
        "",
        "nan",
        "-1",
        "0",
        "1e99",
        "1e999",
        "9" * 5000,
        "\n",
        "\0",
        "²",
        "é",
        ",",
        "=",
        "<",
        "AAAA",
        "S",
        "Z",
    ]
    for _ in range(1000):
        tokens = re.findall(r"[\w.]+|.", SAMPLES[name], re.S)
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(tokens))
            tokens[at] = rng.choice(
                [rng.choice(words), rng.choice(tokens), tokens[at][::-1], tokens[at][:-1]]
            )
        text = "".join(tokens[: rng.choice([None, None, None, rng.randrange(len(tokens))])])
        try:
            with warnings.catch_warnings(action="error"):
                spectra = read(save(tmp_path, text, name))
        except InputError as error:
            outcomes.add(f"error of {len(str(error).splitlines())} line")
            continue
        outcomes.add("spectra")
        for found in spectra:
            mz, intensity = found.peaks
            assert len(mz) == len(intensity) > 0
            assert (np.diff(mz, prepend=0) >= 0).all()
            assert ((intensity > 0) & np.isfinite(intensity)).all()
            assert found.precursor_mz is None or 0 < found.precursor_mz <= 1e5
            assert all(0 < charge <= 100 for charge in found.charges)
    assert outcomes == {"spectra", "error of 1 line"}


def assert_same_peaks(peaks, mz, intensity):
    order = np.lexsort((intensity, mz))
    order = order[intensity[order] > 0]
    np.testing.assert_allclose(peaks.mz, mz[order], rtol=1e-12)
    np.testing.assert_allclose(peaks.intensity, intensity[order], rtol=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "formats/runs/BCS_hela_narrow_3_2.mzML",
        "formats/runs/small-numpressLS.mzML",
        "formats/runs/mbr_test1.mzml",
        "formats/runs/diameter_test.mzXML",
        "hek/hek4.mzML",
        "bsa/BSA3.mzML.gz",
    ],
)
def test_xml_runs_agree_with_openms(name):
    import pyopenms

    path = reference(f"data/{name}")
    experiment = pyopenms.MSExperiment()
    (pyopenms.MzXMLFile if "mzXML" in name else pyopenms.MzMLFile)().load(str(path), experiment)
    surveys = [scan for scan in experiment if scan.getMSLevel() == 1]
    times = np.array([scan.getRT() for scan in surveys])
    theirs = [(index, scan) for index, scan in enumerate(experiment) if scan.getMSLevel() == 2]
    for ours, (index, scan) in zip(read(path), theirs, strict=True):
        ion = scan.getPrecursors()[0]
        assert (ours.index, ours.native_id) == (index, scan.getNativeID())
        assert ours.charges == ((ion.getCharge(),) if ion.getCharge() else ())
        assert (ours.precursor_mz, ours.retention_time) == pytest.approx((ion.getMZ(), scan.getRT()))
        low, high = ours.isolation or (0, 0)
        width = ion.getIsolationWindowLowerOffset() + ion.getIsolationWindowUpperOffset()
        assert high - low == pytest.approx(width)
        assert_same_peaks(ours.peaks, *scan.get_peaks())
        if surveys:
            mz, intensity = surveys[np.abs(times - scan.getRT()).argmin()].get_peaks()
            near = (mz >= low - 4) & (mz <= high + 4)
            assert_same_peaks(ours.survey, mz[near], intensity[near])


def test_an_mgf_run_agrees_with_pyteomics():
    from pyteomics import mgf

    path = reference(f"data/{B001981}")
    with mgf.MGF(str(path)) as file:
        for ours, theirs in zip(read(path), file, strict=True):
            params = theirs["params"]
            assert (ours.native_id, ours.retention_time) == (params["title"], params["rtinseconds"])
            assert ours.charges == tuple(params["charge"])
            assert ours.precursor_mz == params.get("pepmass", [None])[0]
            assert_same_peaks(ours.peaks, theirs["m/z array"], theirs["intensity array"])


def test_an_ms2_run_agrees_with_pyteomics():
    from pyteomics import ms2

    path = reference("data/formats/runs/demo.ms2")
    with ms2.MS2(str(path)) as file:
        for ours, theirs in zip(read(path), file, strict=True):
            params = theirs["params"]
            assert (ours.precursor_mz, ours.charges) == (params["precursor m/z"], tuple(params["charge"]))
            assert_same_peaks(ours.peaks, theirs["m/z array"], theirs["intensity array"])
