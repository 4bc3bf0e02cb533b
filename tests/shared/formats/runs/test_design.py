import random
from pathlib import Path

import pytest

from mixsplit.errors import InputError
from mixsplit.formats.runs.design import Sample, read_design

RUNS = [Path("data/a.1.mzML"), Path("b.mzML.gz")]
SAMPLES = dict(zip(RUNS, [Sample("cold", "s1", 1), Sample("hot", "s2", 2)], strict=True))
SDRF = """Source Name\tcomment[label]\tcomment[fraction identifier]\tcomment[data file]\tFactor Value[heat]
s1\tAC=MS:1002038;NT=label free sample\t1\ta.1.raw\tcold
s2\tlabel free sample\t2\tb.d.zip\thot
"""
ONE_TABLE = """\
Fraction_Group\tFraction\tSpectra_Filepath\tLabel\tSample\tMSstats_Condition\tMSstats_BioReplicate
1\t1\tC:\\runs\\a.1.mzML\t1\t1\tcold\ts1
2\t2\t/runs/b.mzML\t1\t2\thot\ts2
"""
TWO_TABLES = """Fraction_Group\tFraction\tSpectra_Filepath\tLabel\tSample
1\t1\ta.1.mzML\t1\t1
2\t2\tb.mzML\t1\t2

Sample\tMSstats_Condition\tMSstats_BioReplicate
2\thot\ts2
1\tcold\ts1
"""


def read(tmp_path, text, runs=RUNS, encoding="utf-8"):
    (tmp_path / "design.tsv").write_bytes(text.encode(encoding))
    return read_design(tmp_path / "design.tsv", runs)


@pytest.mark.parametrize("text", [SDRF, ONE_TABLE, TWO_TABLES])
def test_all_forms_agree_however_they_were_saved(tmp_path, text):
    assert read(tmp_path, text) == SAMPLES
    assert read(tmp_path, text.replace("\t", ",").replace("\n", ",,\r\n"), encoding="utf-8-sig") == SAMPLES
    assert read(tmp_path, f"# my runs\n{text}\n\n".replace("hot", '"hot"'), encoding="utf-16") == SAMPLES


@pytest.mark.parametrize("text", [ONE_TABLE, TWO_TABLES])
def test_openms_reads_the_same_designs(tmp_path, text):
    import pyopenms

    ours = read(tmp_path, text.replace("2\t2\t", "2\t1\t"))
    theirs = pyopenms.ExperimentalDesignFile().load(str(tmp_path / "design.tsv"), False)
    assert theirs.getNumberOfSamples() == len({sample.replicate for sample in ours.values()}) == 2


def test_runs_that_are_not_searched_are_told(tmp_path, caplog):
    assert read(tmp_path, SDRF, RUNS[:1]) == {RUNS[0]: SAMPLES[RUNS[0]]}
    assert "1 run(s) that are not searched, such as 'b'" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("run\tgroup\na\t1\n", "line 1: is no experimental design"),
        (SDRF.splitlines()[0], "names no run"),
        (SDRF.replace("b.d", "c.d"), r"has no row for the run b\.mzML\.gz; it names 'a\.1', 'c'"),
        (SDRF.replace("b.d.zip", "a.1.raw"), r"line 3: the run 'a\.1' is on line 2 too"),
        (SDRF.replace("\tlabel free sample", "\tTMT126"), "line 3: the label is 'TMT126'"),
        (SDRF.replace("Factor Value", "comment"), "has no factor value"),
        (SDRF.replace("\thot", ""), r"line 3: factor value\[heat\] is empty"),
        (SDRF.replace("\t2\t", "\t2.5\t"), r"line 3: the fraction '2\.5' is not a whole number"),
        (SDRF.replace("hot", "hot\tdry"), "line 3: has 6 cells under 5 titles"),
        (ONE_TABLE.replace("MSstats_Condition", "Group"), "lacks the column MSstats_Condition"),
        (ONE_TABLE.replace("b.mzML\t1", "b.mzML\t2"), "line 3: the label is '2'"),
        (TWO_TABLES.replace("2\thot", "3\thot"), "line 3: the sample '2' is not in the table of samples"),
        (TWO_TABLES.replace("2\thot", "1\thot"), "line 7: the sample '1' is listed twice"),
    ],
)
def test_a_bad_design_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_runs_of_one_name_are_refused(tmp_path):
    with pytest.raises(InputError, match="cannot tell apart the runs named 'b'"):
        read(tmp_path, SDRF, [*RUNS, Path("other/b.mzXML")])


def test_damage_gives_a_design_or_an_input_error(tmp_path):
    rng, refused = random.Random(1), 0
    for _ in range(300):
        letters = list(rng.choice([SDRF, ONE_TABLE, TWO_TABLES]))
        for _ in range(3):
            letters[rng.randrange(len(letters))] = rng.choice(["", "\t", "\n", '"', "\n\n", "#"])
        try:
            assert list(read(tmp_path, "".join(letters))) == RUNS
        except InputError:
            refused += 1
    assert 100 < refused < 300
