import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixsplit.errors import InputError
from mixsplit.formats.fasta import is_decoy_accession, read_fasta
from mixsplit.skips import Skips
from mixsplit.spectrum import Protein
from tests.run_files import save
from tests.support import reference

FASTA = ">sp|P1|A_HUMAN Café > tea\nMKWV\nTFXU\n>rev_P2\nPEPTIDE\n"


@pytest.mark.parametrize(
    "text",
    [
        FASTA,
        FASTA.rstrip() + "*",
        "; comment\n\n" + FASTA.replace("MKWV", "  1 mk-w\xa0v\n;note\n"),
        FASTA.replace(">rev", " > rev").replace(" Café", "\tCafé").replace("X", "*"),
    ],
    ids=range(4),
)
def test_as_people_type_it(tmp_path, text):
    expected = [Protein("sp|P1|A_HUMAN", "MKWVTFXU"), Protein("rev_P2", "PEPTIDE", is_decoy=True)]
    assert list(read_fasta(save(tmp_path, text))) == expected


def test_decoy_marks():
    decoys = "DECOY_P1 rev_sp|P1|A REV__P1 XXX_P1 Reverse_P1 P1_REVERSED sp|DECOY_P1|A ###RND###P1 decoy1"
    targets = "sp|P04618|REV_HV1H2 REV1_HUMAN sp|Q9UBZ9|REV1_HUMAN CON__P1 RND3_HUMAN DECR_HUMAN"
    assert all(map(is_decoy_accession, decoys.split()))
    assert not any(map(is_decoy_accession, targets.split()))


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
    assert all(p.accession and p.sequence.isascii() and p.sequence.isalpha() for p in proteins)


def test_yeast_agrees_with_pyteomics():
    from pyteomics import fasta

    path = reference("data/fasta/yeast.fasta.gz")
    with gzip.open(path, "rt") as file:
        theirs = [Protein(header.split()[0], sequence) for header, sequence in fasta.FASTA(file)]
    assert list(read_fasta(path)) == theirs
