"""Relatives that co-elute in one window: each stands or falls by the fragments that are its own."""

from dataclasses import replace

import numpy as np
import pytest

import mixsplit
from mixsplit.chemistry.peptide import Modification, Peptide
from mixsplit.example.gradient import Eluting
from mixsplit.example.ions import fasta_text
from tests.gradients import accepted, ion_of, sample, scans_of, searched, write_run

OXIDATION, DEAMIDATION = Modification(15.994915, "Oxidation", 35), Modification(0.984016, "Deamidated", 7)
WIDE = [[(560, 800)]]


def relative(kind, peptide):
    """Return a changed peptide, or None if this one does not lend itself. It changes near the middle."""
    sequence, middle = peptide.sequence, len(peptide.sequence) // 2
    if peptide.modifications:
        return None
    if kind == "ragged":
        return Peptide(sequence[1:])
    if kind == "isobaric":
        inner = sequence[2:-2]
        return Peptide(sequence[:2] + inner[::-1] + sequence[-2:]) if len(set(inner)) > 5 else None
    letter, change = {"oxidised": ("M", OXIDATION), "deamidated": ("N", DEAMIDATION)}[kind]
    site = sequence.find(letter, middle - 3, middle + 3)
    return Peptide(sequence, ((site, change),)) if site > 0 else None


@pytest.mark.parametrize("kind", ["oxidised", "deamidated", "ragged", "isobaric"])
def test_a_relative_is_reported_if_and_only_if_it_is_there(tmp_path, kind):
    present = sample()[0][::2]
    pairs = [(one, changed) for one in sample()[0] if (changed := relative(kind, one.ion.peptide))][:8]
    relatives = [Eluting(ion_of(changed, one.ion), one.apex, one.height / 3) for one, changed in pairs]
    mains = [one for one, _ in pairs if all(one is not other for other in present)]
    planted, absent = relatives[::2], relatives[1::2]
    found = accepted(searched(tmp_path, scans_of(WIDE, [*present, *mains, *planted]), relatives))
    names = set(found.peptide)
    assert len(absent) >= 3
    assert all(one.ion.peptide.proforma in names for one in [*planted, *(main for main, _ in pairs)])
    assert not any(one.ion.peptide.proforma in names for one in absent)


def test_shared_fragments_are_divided_between_relatives(tmp_path):
    """A ragged form has all of its y ions in common with a peptide that is five times as strong.

    Undivided, it would come out about five times too high.
    """
    present = sample()[0][::2]
    mains = [one for one in present if not one.ion.peptide.modifications][:6]
    weak = [
        Eluting(ion_of(relative("ragged", one.ion.peptide), one.ion), one.apex + 1, one.height / 5)
        for one in mains
    ]
    quantities = []
    for others in (
        present,
        [replace(one, height=1e-9) if any(one is main for main in mains) else one for one in present],
    ):
        found = accepted(searched(tmp_path, scans_of(WIDE, [*others, *weak]), weak)).set_index("sequence")
        quantities.append(found.quantity.reindex(one.ion.peptide.sequence for one in weak))
    assert 0.6 < (quantities[0] / quantities[1]).median() < 1.5


def test_a_close_isomer_narrows_the_margin(tmp_path):
    """The FASTA file also has some peptides with their first two residues swapped, which moves one ion."""
    run, present = write_run(tmp_path / "run.mzML", scans_of()), [one.ion for one in sample()[0]]
    names = [ion.peptide.sequence for ion in present]
    swapped = {name: name[1] + name[0] + name[2:] for name in names[:12] if name[1] not in name[0] + "PIL"}
    (tmp_path / "p.fasta").write_text(fasta_text(present) + f">SWAPPED\n{''.join(swapped.values())}\n")
    table = mixsplit.search(run, fasta=tmp_path / "p.fasta", threads=1)._experiment.result(0).table
    margins = table.components["margin"][~table.is_decoy]
    assert (margins < 15).sum() >= len(swapped) - 1 >= 5
    assert np.median(margins) > 50
