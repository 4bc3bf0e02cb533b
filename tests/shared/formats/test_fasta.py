import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixsplit.errors import InputError
from mixsplit.formats.fasta import is_decoy_accession, read_fasta, read_fastas
from mixsplit.runtime.skips import Skips
from mixsplit.spectra.spectrum import Protein
from tests.run_files import save
from tests.support import reference

FASTA = ">sp|P1|A_HUMAN Café > tea\nMKWV\nTFXU\n>rev_P2\nPEPTIDE\n"


@pytest.mark.parametrize(
    "text",
    [
        FASTA,
        FASTA.rstrip() + "*",
        "; comment\n\n" + FASTA.replace("MKWV", "  1 mk-w\xa0v\n;note\n"),
        FASTA.replace(">rev", " > rev")
        .replace(" Café", "\tCafé")
        .replace("MKWV", "1. MKWV")
        .replace("TIDE", "TIDE."),
    ],
    ids=range(4),
)
def test_as_people_type_it(tmp_path, text):
    expected = [Protein("sp|P1|A_HUMAN", "MKWVTFXU"), Protein("rev_P2", "PEPTIDE", is_decoy=True)]
    assert list(read_fasta(save(tmp_path, text))) == expected


def test_decoy_marks():
    decoys = "DECOY_P1 rev_sp|P1|A REV__P1 XXX_P1 Reverse_P1 P1_REVERSED sp|DECOY_P1|A ###RND###P1 decoy1"
    targets = "sp|P04618|REV_HV1H2 REV1_HUMAN sp|Q9UBZ9|REV1_HUMAN CON__P1 RND3_HUMAN DECR_HUMAN"
    decoys += " sp|P1_REVERSED|A sp|REV_P1|A tr|P1-shuffled|A P1:reversed P1|decoy XXX.P1 P1_rev#2"
    targets += " HIV1|Rev chr1_random pol|reverse_transcriptase TNF_decoy_receptor tr|Q1|REV_9HIV1"
    assert all(map(is_decoy_accession, decoys.split()))
    assert not any(map(is_decoy_accession, targets.split()))


def test_a_decoy_that_only_its_description_marks(tmp_path):
    headers = [
        "A Actin",
        "A Actin-REVERSED",
        "B Reverse sequence, was x",
        "C Decoy receptor 3",
        "D (REVERSE SENSE)",
    ]
    proteins = list(read_fasta(save(tmp_path, "".join(f">{header}\nMK\n" for header in headers))))
    assert [protein.accession for protein in proteins] == ["A", "DECOY_A", "DECOY_B", "C", "D"]
    assert [protein.is_decoy for protein in proteins] == [False, True, True, False, False]


def test_inner_stops_are_kept_and_noted(tmp_path):
    path, skips = save(tmp_path, ">a\n*MK*\n*GG.AA*\n>b\nMK*\n"), Skips()
    assert [protein.sequence for protein in read_fasta(path, skips)] == ["MK*GG*AA", "MK"]
    assert (skips.notes.total(), skips.total) == (1, 0)


def test_different_proteins_get_different_accessions_across_files(tmp_path, caplog):
    (one := tmp_path / "one.fasta").write_text(">P a\nAA\n>P#2\nCC\n>P b\nDD\n")
    (other := tmp_path / "other.fasta").write_text(">P\nAA\n>P\nEE\n>P\nDD\n")
    names = [protein.accession for _, protein in read_fastas([one, other])]
    assert names == ["P", "P#2", "P#3", "P", "P#4", "P#3"]
    assert "3 noted: an accession is repeated" in caplog.text


def test_a_header_without_a_sequence_is_counted_or_logged(tmp_path, caplog):
    path, skips = save(tmp_path, ">bare\n" + FASTA), Skips()
    assert len(list(read_fasta(path, skips))) == len(list(read_fasta(path))) == 2
    assert skips.lines() == caplog.messages == [f"1 skipped: no sequence (first at {path}, line 1)"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FASTA + ">sp|P", "line 6: .* truncated"),
        (FASTA + ">\nK", "line 6: this header has no accession"),
        (FASTA + "PEP>P3\nK", "line 6: '>' is not an amino acid"),
        ("K" * 60 + "\n" + FASTA, "line 1: a sequence comes before"),
        ("BEGIN IONS", "holds no protein"),
    ],
    ids=range(5),
)
def test_faults(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        list(read_fasta(save(tmp_path, text)))


@given(st.integers(0, len(FASTA)), st.integers(0, len(FASTA)), st.binary(max_size=3))
def test_damage_gives_proteins_or_our_error(tmp_path, start, cut, noise):
    data = FASTA.encode()
    try:
        proteins = list(read_fasta(save(tmp_path, data[:start] + noise + data[start + cut :])))
    except InputError:
        return
    assert proteins
    assert all(
        p.accession and p.sequence.isascii() and p.sequence.replace("*", "").isalpha() for p in proteins
    )


def test_yeast_agrees_with_pyteomics():
    from pyteomics import fasta

    path = reference("data/fasta/yeast.fasta.gz")
    with gzip.open(path, "rt") as file:
        theirs = [Protein(header.split()[0], sequence) for header, sequence in fasta.FASTA(file)]
    assert list(read_fasta(path)) == theirs
