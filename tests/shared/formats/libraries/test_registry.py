"""The library formats, on small files whose right reading is known."""

import csv
import gzip
import random
import re
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from mixsplit.chemistry.modifications import parse_peptide
from mixsplit.errors import EmptyInputError, InputError, OutputError
from mixsplit.formats import text
from mixsplit.formats.libraries.registry import export_library, read_library
from mixsplit.runtime.skips import Skips
from tests.library_files import DATABASES, EXPECTED, MSP, NAMES, TEXTS, TSV, read, summary, write
from tests.mutation import mutated


def saved(folder, content, name="a.msp"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def msp(name, comment="", fields=""):
    return f"Name: {name}\n{fields}Comment: {comment}\nNum peaks: 1\n100.5 10\n\n"


@pytest.mark.parametrize("name", NAMES)
def test_every_format_gives_the_same_entries_whatever_its_name(tmp_path, name):
    path = write(tmp_path, name)
    assert read(path) == EXPECTED
    assert read(path.rename(tmp_path / "bibliothèque #1?.DAT")) == EXPECTED


AS_PEOPLE_SAVE = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Latin-1": lambda text: text.encode("latin-1"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n"),
    "no final line end": str.rstrip,
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("change", AS_PEOPLE_SAVE)
def test_text_as_people_save_it(tmp_path, name, change):
    assert read(saved(tmp_path, AS_PEOPLE_SAVE[change](TEXTS[name]), name.upper())) == EXPECTED


@pytest.mark.parametrize("name", TEXTS)
def test_entries_may_cross_the_pieces_in_which_a_file_is_read(tmp_path, name, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 37)
    assert read(write(tmp_path, name)) == EXPECTED


def decimal_commas(content):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", content)


@pytest.mark.parametrize(
    "content",
    [
        re.sub(r"[A-Za-z ]+[:=]", lambda key: key[0].upper(), MSP),
        re.sub(r"(?m)^[A-Za-z ]+:|\w+=", lambda key: key[0].lower(), MSP),
        MSP.replace("\t", "  "),
        MSP.replace("\t", ";"),
        decimal_commas(MSP),
    ],
)
def test_msp_keys_and_numbers_in_other_spellings(tmp_path, content):
    assert [entry[:3] + entry[4:] for entry in read(saved(tmp_path, content))] == [
        entry[:3] + entry[4:] for entry in EXPECTED
    ]


def requoted(delimiter, content=TSV):
    rows = (line.split("\t") for line in content.splitlines())
    return "".join(delimiter.join(f'"{cell}"' for cell in row) + "\n" for row in rows)


@pytest.mark.parametrize(
    "content",
    [
        TSV.replace("\t", ","),
        requoted(","),
        "sep=;\n" + requoted(";", decimal_commas(TSV)),
        "My library\n\n" + TSV + "\t\t\t\n",
        TSV.replace("PrecursorMz", "precursor.mz").replace("ProductMz", " FRAGMENT_MZ "),
        TSV + TSV.partition("\n")[0] + "\n",
    ],
)
def test_tables_from_spreadsheets(tmp_path, content):
    assert read(saved(tmp_path, content, "a.csv")) == EXPECTED


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("is_last", [False, True])
def test_a_quoted_cell_may_hold_line_breaks(tmp_path, delimiter, is_last):
    header, *rows = (line.split("\t") for line in TSV.replace(";", " ").splitlines())
    notes = ["My\nnote, if; any", 'two\n# "lines"\n\nor more', *["one"] * (len(rows) - 2), "the\r\nlast"]
    path = tmp_path / "a.csv"
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(
            [*row, note] if is_last else [note, *row]
            for note, row in zip(notes, [header, *rows], strict=True)
        )
    assert read(path) == [(*entry[:3], entry[3][:1], *entry[4:]) for entry in EXPECTED]


def test_a_stray_quotation_mark_between_tabs_joins_no_rows(tmp_path):
    header, *rows = TSV.splitlines()
    notes = ['"open', 'closed"'] * 6
    content = f"{header}\tNote\n" + "".join(f"{row}\t{note}\n" for row, note in zip(rows, notes, strict=True))
    assert read(saved(tmp_path, content, "a.tsv")) == EXPECTED


@pytest.mark.parametrize("left", ["", "<Peaks>\n"])
def test_mzspeclib_without_peaks_is_not_called_truncated(tmp_path, left):
    content = re.sub(r"<Peaks>\n[0-9.\t\n]+", left, TEXTS["a.mzSpecLib.txt"])
    with pytest.raises(EmptyInputError, match=r"no usable library entry.*no peaks"):
        read(saved(tmp_path, content))
    skips, last = Skips(), f"<Spectrum=4>\nMS:1000744|selected ion m/z=500\n{left}"
    assert read(saved(tmp_path, TEXTS["a.mzSpecLib.txt"] + last), skips) == EXPECTED
    assert skips.counts == {"no peaks": 1}


def test_stray_rows_of_a_table_are_counted_and_become_no_entries(tmp_path, caplog):
    stray = "\t700.1\t1\t9\t40.25\tGSLDK\t\t1\t1\n1457.7\t3853.9\t16\t6704\tTotal\t\t\t\t\n"
    skips = Skips()
    assert read(saved(tmp_path, TSV + stray, "a.tsv"), skips) == EXPECTED
    assert skips.counts == {"row without a precursor m/z": 1, "row without a peptide": 1}
    assert "line 15: times and mobilities that are no numbers, like 'Total'" in caplog.text


def test_a_table_without_a_peptide_column_is_read_with_a_warning(tmp_path, caplog):
    entries = read(saved(tmp_path, TSV.replace("ModifiedPeptideSequence", "Analyte"), "a.tsv"))
    assert [peptide for peptide, *_ in entries] == [None] * 3
    assert "has no peptides in a column such as ModifiedPeptideSequence" in caplog.text


def test_the_rows_of_a_table_may_be_in_any_order(tmp_path):
    header, *rows = TSV.splitlines(keepends=True)
    random.Random(1).shuffle(rows)
    assert sorted(read(saved(tmp_path, header + "".join(rows), "a.tsv"))) == sorted(EXPECTED)


@pytest.mark.parametrize(
    ("content", "peptide", "charge"),
    [
        (msp("AMK/2", "Mods=1/2,M,Oxidation"), "AM[Oxidation]K", 2),
        (msp("AMK/2", "Mods=1/1,M,+123.4"), "AM[+123.4000]K", 2),
        (msp("AMK/2", "Mods=1/-2,K,Amidated"), "AMK-[Amidated]", 2),
        (msp("AMK/2", "Mods=1(2,K,Label:13C(6)15N(2))"), "AMK[Label:13C(6)15N(2)]", 2),
        (msp("AMK/2", "Mods=1/2,K,Label:13C(6)15N(2)"), "AMK[Label:13C(6)15N(2)]", 2),
        (msp("AMK/2", "Mods=2/0,A,Acetyl (N-term)/1,M,Oxidation (M) Inst=it"), "[Acetyl]-AM[Oxidation]K", 2),
        (msp("n[43]AM[147]K/2", "Mods=1/1,M,Oxidation"), "[Acetyl]-AM[Oxidation]K", 2),
        (msp("AMK/2", "Mods=1/2,K,123.4"), "AMK[+123.4000]", 2),
        (msp("AMK/2", "Mods=2/0,A,Acetyl/-1,K,Amidated"), "[Acetyl]-AMK-[Amidated]", 2),
        (msp("AMK/2", "Mods=2/-1,^,TMT_6/2,K,TMT_6"), "[TMT6plex]-AMK[TMT6plex]", 2),
        (msp("AMK", "Charge=2+"), "AMK", 2),
        (msp("AMK", "Parent=175.0988"), "AMK", 2),
        (msp("amk/2", "Parent=175.0988"), "AMK", 2),
        (msp("ACK/2", "Mods=0 Parent=161.0832"), "ACK", 2),
        (msp("ACK/2", "Mods=0 Parent=189.5939"), "AC[Carbamidomethyl]K", 2),
        (msp("ACK/2", "Mods=0 Parent=418.7568"), "[TMT6plex]-AC[Carbamidomethyl]K[TMT6plex]", 2),
        (msp("ACK/2", "Mods=0 Parent=200"), "ACK", 2),
        (msp("CAFFEINE", fields="PrecursorMZ: 195.0877\nPrecursor_type: [M+H]+\n"), None, 1),
        (msp("Cluster_7 Ch=3", "Charge=3 Parent=500.1"), None, 3),
        (msp("Unknown_12/2", "Parent=500.1"), None, 2),
    ],
)
def test_msp_names_and_modifications(tmp_path, content, peptide, charge):
    assert read(saved(tmp_path, content))[0][:2] == (peptide, charge)


@pytest.mark.parametrize(
    ("name", "comment", "is_decoy"),
    [
        ("DECOY_AMK/2", "", True),
        ("AMK/2", "Decoy=True", True),
        ("AMK/2", "Consensus DECOY Mods=0", True),
        ("AMK/2", "Remark=DECOY", True),
        ("AMK/2", "Protein=2/rev_A/rev_B", True),
        ("AMK/2", "Protein=2/rev_A/B", False),
        ("AMK/2", "Decoy=false Protein=rev_A", False),
        ("AMK/2", 'Protein="O95407 Decoy receptor 3"', False),
    ],
)
def test_msp_decoys(tmp_path, name, comment, is_decoy):
    assert read(saved(tmp_path, msp(name, comment)))[0][4] is is_decoy


@pytest.mark.parametrize(("site", "peptide"), [(1, "AMM[Oxidation]K"), (2, "AM[Oxidation]MK")])
def test_later_entries_tell_where_sites_count_from(tmp_path, site, peptide):
    content = msp("AMMK/2", "Mods=1/2,M,Oxidation") + msp("AMK/2", f"Mods=1/{site},M,Oxidation")
    assert [entry[0] for entry in read(saved(tmp_path, content))] == [peptide, "AM[Oxidation]K"]


def test_skipped_entries_are_counted_by_reason_with_their_first_line(tmp_path):
    entries = [
        msp("AMK/2"),
        msp("AMK/2", "Mods=1/1,M,Nonesuch"),
        msp("AM[Unheard]K/2"),
        msp("AXK/2"),
        msp("AMK/2", "Mods=1/1,C,CAM"),
        msp("AMK/2", "Mods=2/1,M,Oxidation"),
        msp("AMK/101"),
        msp("AMK/2", "Parent=1e6"),
        msp("A" * 151 + "/2"),
        msp("Something"),
        msp("AMK/2").replace(" 10", " 0"),
    ]
    path, skips = saved(tmp_path, "".join(entries)), Skips()
    assert len(read(path, skips)) == 1
    assert skips.lines()[0] == f"2 skipped: unknown modification (first at {path}, line 6, 'Nonesuch')"
    assert list(skips.counts)[1:] == [
        "ambiguous residue (B, J, X, Z)",
        "Mods field does not fit the peptide",
        "unreadable Mods field",
        "charge outside 1 to 100",
        "precursor m/z outside 0 to 100000",
        "peptide longer than 150 residues",
        "no precursor m/z, and no peptide with a charge",
        "no peaks",
    ]


def test_a_source_with_nothing_usable_is_an_error(tmp_path):
    with pytest.raises(EmptyInputError, match=r"no usable library entry.*line 1.*ambiguous residue"):
        read(saved(tmp_path, msp("AXK/2")))


def test_an_entry_with_fewer_whole_lines_than_it_declares_is_read_with_a_warning(tmp_path, caplog):
    assert len(read(saved(tmp_path, MSP.replace("Num peaks: 3", "Num peaks: 4")))) == 3
    assert "fewer peaks than they declare: 3 (first at line 1)" in caplog.text


@pytest.mark.parametrize("name", NAMES)
def test_a_file_cut_within_an_entry_is_an_error(tmp_path, name):
    content = write(tmp_path, name).read_bytes()
    ends = [len(content) - 600] if name in DATABASES else [content.rindex(b"262.1") + n for n in (-20, 3, 10)]
    for end in ends:
        with pytest.raises(InputError, match="truncated"):
            read(saved(tmp_path, content[:end], name))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.msp", MSP.replace("30.0", "thirty"), "line 5: expected an m/z and an intensity"),
        ("a.msp", MSP.replace("peaks: 3", "peaks: many"), "line 1: expected a number of peaks"),
        ("a.msp", MSP.replace("peaks: 3", "peaks: 9999999999"), "limit of 2,000,000 peaks"),
        ("a.msp", MSP.partition("\n")[2], "before the first 'Name:'"),
        ("a.tsv", TSV.replace("1200.5", "1,200"), "line 2: .*thousands separator"),
        ("a.tsv", TSV.replace("377.1671", "#DIV/0!", 1), "line 2: expected a number"),
        ("a.tsv", TSV.replace("LibraryIntensity", "Height"), "line 1: has no intensity column"),
        ("a.tsv", TSV.replace("\t0\t", "\tperhaps\t"), "line 2: expected 0 or 1 in the decoy column"),
        ("a.csv", TSV.replace("P1", '"P1').replace("\t", ","), "line 2: has a quotation mark"),
        ("a.csv", decimal_commas(TSV).replace("\t", ","), "line 2: has 13 cells, but the header has 9"),
        ("a.json", '{"spectra": [7]}', "spectrum 1: is JSON, but not laid out as mzSpecLib"),
        ("a.json", '{"spectra": ' + "[" * 100_000, "nested too deeply"),
        ("a.blib", MSP, "is not an SQLite file"),
        ("a.splib", b"\0\1", "give the .sptxt file"),
        ("a.parquet", b"PAR1\0", "save it as .tsv"),
        ("a.fasta", ">P1\nAMK\n", "is not a library in a known format"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_faults_are_named(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, content, name))


def test_sqlite_is_left_untouched(tmp_path):
    path = write(tmp_path, "a.dlib")
    with closing(sqlite3.connect(path)) as link:
        link.execute("PRAGMA journal_mode = WAL")
    before = path.read_bytes()
    assert read(path) == EXPECTED
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("UPDATE entries SET MassEncodedLength = 1e12", "limit of 2,000,000 peaks"),
        ("UPDATE entries SET MassEncodedLength = 16", "entry 1: has damaged peaks"),
        ("UPDATE entries SET MassArray = NULL", "entry 1: has damaged peaks"),
        ("ALTER TABLE entries DROP COLUMN MassArray", "has no column MassArray"),
        ("ALTER TABLE entries RENAME TO t; CREATE VIEW entries AS SELECT * FROM t", "has not the tables"),
    ],
)
def test_sqlite_faults_are_named(tmp_path, change, message):
    path = write(tmp_path, "a.dlib")
    with closing(sqlite3.connect(path)) as link:
        link.executescript(change)
    with pytest.raises(InputError, match=message):
        read(path)


@pytest.mark.parametrize("name", NAMES)
def test_mutated_input_gives_sound_entries_or_our_error(tmp_path, name):
    content, draw = write(tmp_path, name).read_bytes(), random.Random(6)
    outcomes = set()
    for _ in range(250):
        try:
            entries = list(read_library(saved(tmp_path, mutated(content, draw), name), Skips()))
        except InputError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        for entry in entries:
            assert 1 <= entry.charge <= 100
            assert (entry.peptide.mass if entry.peptide else entry.precursor_mz) > 0
            assert (entry.peaks.intensity > 0).all()
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("name", ["out.msp", "out.MSP.gz", "out.mzSpecLib.txt", "out.mzspeclib.txt.gz"])
def test_export_round_trips(tmp_path, name):
    entries = list(read_library(write(tmp_path, "a.msp"), Skips()))
    first = entries[0]
    odd = ["[Acetyl]-K[Acetyl]AK[+123.456]-[Amidated]", "Q[Gln->pyro-Glu]S[Ser/Thr-KDO]K[Label:13C(6)]"]
    entries += [
        replace(first, peptide=parse_peptide(peptide), precursor_mz=None, ion_mobility=0.9) for peptide in odd
    ]
    entries += [
        replace(first, peptide=None, proteins=()),
        replace(first, proteins=("12/a=b",), is_decoy=True, retention_time=None),
    ]
    export_library(tmp_path / name, entries, 'from "here"\nName: there')
    again = list(read_library(tmp_path / name, Skips()))
    for before, after in zip(entries, again, strict=True):
        mz = before.precursor_mz or before.peptide.mz(before.charge)
        assert summary(after) == summary(replace(before, precursor_mz=round(mz, 5)))
        assert (after.peptide, after.ion_mobility) == (before.peptide, before.ion_mobility)


def test_exported_msp_follows_nist(tmp_path):
    export_library(tmp_path / "out.msp", read_library(write(tmp_path, "a.tsv"), Skips()), "")
    assert (tmp_path / "out.msp").read_text().split("\n\n")[1].splitlines()[:5] == [
        "Name: SGLDK/1",
        "MW: 561.28790",
        'Comment: Mods=1/0,S,Acetyl Charge=1 Parent=561.28790 Protein="P3" Decoy=false RetentionTime=40.25',
        "Num peaks: 3",
        '147.11280\t1200.5\t"?"',
    ]


def test_export_needs_a_known_extension(tmp_path):
    with pytest.raises(OutputError, match=r"must end in \.msp or \.mzSpecLib\.txt"):
        export_library(tmp_path / "out.tsv", [], "")
