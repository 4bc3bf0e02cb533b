"""The search command, given runs as users have them."""

import gzip
import re

import pytest

from tests.run_files import MGF, MZML, save
from tests.support import read_tsv, reference, run

LIBRARY = "Name: PEPTIDEK/2\nNum peaks: 4\n147.113 10\n227.103 20\n276.155 30\n702.367 40\n"
MS2_SPECTRA = {
    "B001981_Ap_CMB-89_GevaertLab_ShotGun_HCT116_1_sample.mgf": 100,
    "BCS_hela_narrow_3_2.mzML": 312,
    "demo.ms2": 150,
    "diameter_test.mzXML": 80,
    "mbr_test1.mzml": 583,
    "small-numpressLS.mzML": 34,
}


def search(runs, library, folder, *options, check=True):
    folder.mkdir()
    outputs = "-o", folder / "out.idXML", "--tsv", folder / "out.tsv"
    return run(
        "mixsplit", "search", *runs, "--library", library, *outputs, "--threads", 1, *options, check=check
    )


def test_every_sample_run_is_searched_and_each_unusable_spectrum_counted(tmp_path):
    runs = sorted(reference("data/formats/runs").iterdir())
    assert {path.name for path in runs} == set(MS2_SPECTRA)
    library, folder = reference("data/bsa/nist_bsa.msp"), tmp_path / "résultats 1"
    done = search(runs, library, folder, "--fdr", 1, "--fragment-tolerance", "0.5Da", "--max-peptides", 1)
    assert f"{sum(MS2_SPECTRA.values()) - 3:,} spectra" in done.stdout
    [skipped] = [line for line in done.stdout.splitlines() if "skipped" in line]
    assert re.search(r"3 skipped: no precursor .*sample\.mgf, line \d+\)", skipped)
    assert {row["run"] for row in read_tsv(folder / "out.tsv")} == set(MS2_SPECTRA)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("absent.mzML", None, "does not exist"),
        ("empty.mgf", "", "is empty"),
        ("cut.mgf", (MGF * 600)[:-12], "truncated"),
        ("cut.mzML", MZML[:-9], "truncated"),
        ("cut.mzML.gz", gzip.compress(MZML.encode())[:-9], "truncated"),
    ],
    ids=range(5),
)
def test_a_bad_run_gives_one_line_and_no_output(tmp_path, name, content, cause):
    bad = tmp_path / name if content is None else save(tmp_path, content, name)
    runs, library = [save(tmp_path, MGF, "good.mgf"), bad], save(tmp_path, LIBRARY, "library.msp")
    done = search(runs, library, tmp_path / "out", check=False)
    [line] = [line for line in done.stderr.splitlines() if not line.startswith("Compiling")]
    assert done.returncode == 1
    assert line.startswith(f"Error: {bad}")
    assert cause in line
    assert not list((tmp_path / "out").iterdir())
