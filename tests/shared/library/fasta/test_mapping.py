"""Peptides are mapped to proteins with I equal to L, and decoys follow their targets."""

import numpy as np
import pytest

import mixsplit
from mixsplit.confidence.proteins import picked_q_values
from mixsplit.library.fasta.mapping import find_proteins
from mixsplit.library.fasta.proteome import read_proteome
from mixsplit.library.store import open_library
from tests.indexes import ions_of, random_proteins
from tests.planted import save_fasta


def test_proteins_are_those_of_a_plain_text_search(tmp_path):
    proteins, rng = random_proteins(30, 40, letters="AILK"), np.random.default_rng(1)
    proteome, joined = read_proteome([save_fasta(tmp_path / "p.fasta", proteins)]), "".join(proteins.values())
    sought = [joined[start : start + rng.integers(1, 14)] for start in rng.integers(len(joined), size=400)]
    folded = [sequence.replace("I", "L") for sequence in proteins.values()]
    expected = [[n for n, text in enumerate(folded) if one.replace("I", "L") in text] for one in sought]
    assert [] in expected
    assert find_proteins([*map(str.encode, sought), b""], proteome) == [*expected, []]


def test_a_built_library_takes_the_accessions_of_a_fasta(tmp_path, caplog):
    def entry(sequence, weight):
        peaks = "".join(f"{mz} {weight + mz}\n" for mz in (147.113, 200, 300, 400, 500, 600))
        return f"Name: {sequence}/2\nComment: Protein=old\nNum peaks: 6\n{peaks}\n"

    source = tmp_path / "library.msp"
    source.write_text(entry("GASTVDIEFK", 0) + entry("SGATDVEFIK", 500) + entry("WYNQHDEFGK", 0))
    fasta = save_fasta(tmp_path / "p.fasta", {"A": "MMGASTVDLEFKSGATDVEFIK", "B": "GASTVDIEFK"})
    mixsplit.build_library(source, tmp_path / "l.mixlib", fasta=fasta)
    ions = ions_of(open_library(tmp_path / "l.mixlib"))
    targets = {ion.peptide.sequence: ion.proteins for ion in ions if not ion.is_decoy}
    assert targets == {"GASTVDIEFK": ("A", "B"), "SGATDVEFIK": ("A",), "WYNQHDEFGK": ("old",)}
    decoys = {ion.peptide.sequence[0]: ion.proteins for ion in ions if ion.is_decoy}
    assert decoys == {"G": ("DECOY_A", "DECOY_B"), "S": ("DECOY_A",), "W": ("DECOY_old",)}
    assert "1 of 3 target sequences are in no protein" in caplog.text


def test_picked_q_values_worked_on_paper():
    """A's decoy and the target D lose to their partners. That leaves A, B, C, D's decoy and E."""
    members = [("A",), ("B",), ("DECOY_A",), ("C",), ("rev_D",), ("D",), ("E",)]
    is_decoy = np.array([False, False, True, False, True, False, False])
    q = picked_q_values(members, np.arange(7.0, 0, -1), is_decoy)
    assert q == pytest.approx([1 / 3, 1 / 3, 1, 1 / 3, 2 / 4, 1, 2 / 4])
