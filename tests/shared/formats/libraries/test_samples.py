"""Libraries as other tools wrote them. Expected values are the files' own, read off by other means."""

import numpy as np
import pytest
from pyteomics import mass

from mixsplit.formats.libraries.registry import read_library
from mixsplit.runtime.skips import Skips
from tests.library_files import EXPECTED, read, write
from tests.support import program, reference, run

# File: the entry's number, peptide, charge, precursor m/z, number of peaks, and one peak.
KNOWN = {
    "chinese_hamster_hcd_selected_head.msp":
        (0, "AAAAC[Carbamidomethyl]ALTPGPLADLAAR", 2, 855.4538, 87, (143.0823, 14791.5)),
    "MSPFile_test.msp": (5, "[Acetyl]-AAAAAAGAGPEM[Oxidation]VR", 2, 650.8199, 4, (300.1, 258)),
    "FTMS_HCD_20_annotated_2019-11-12_filtered.msp": (0, "AFLYEIIDIGK", 2, 641.3581, 24, (129.1019, 15873)),
    "myPrositLib.msp":
        (4, "M[Oxidation]C[Carbamidomethyl]SDSDGLAPPQHLIR", 2, 906.922, 32, (175.11896, 0.032347552)),
    "target_predictions.msp":
        (4, "E[Glu->pyro-Glu]NAELESRILERSQQQEPLVC[Carbamidomethyl]PNYQSYFR", 2, 1783.3606, 23,
         (226.077454, 957)),
    "yeast2fake_pdeep_lib.msp": (0, "VGIVPGEVIAPGM[Oxidation]R", 3, 470.9306, 6, (652.366453, 5036.1)),
    "HumanPlasma_2012-08_all.selected_head.sptxt":
        (0, "AAFIC[ICAT-C:13C(9)]PGSSR", 2, 622.8288, 150, (216.9937, 272.9)),
    "small_phospho_spectrast.sptxt":
        (0, "AAAT[Phospho]PAKKTVT[Phospho]PAK", 3, 505.5842, 150, (110.0717, 1864.3)),
    "fetal_brain_tiny.mzSpecLib.txt": (0, "FAC[Carbamidomethyl]HSASLTVR", 3, 416.8757, 239, (105.166, 25.9)),
    "fetal_brain_tiny.mzSpecLib.json": (0, "FAC[Carbamidomethyl]HSASLTVR", 3, 416.8757, 239, (105.166, 25.9)),
    "filtered.existing.blib": (2, "DYTQM[Oxidation]NDLQR", 2, 650.4497, 119, (205.692047, 6098)),
    "Firstexp.blib": (79, "VVDLM[Oxidation]AHMASK", 3, 406.5399, 86, (110.071556, 37469.72)),
    "PrositLib.dlib": (3, "FSGISIDLIC[Carbamidomethyl]AR", 2, 676.3556, 22, (175.11896, 0.0557017)),
    "pan_human_library_600to603.dlib":
        (1, "YC[Carbamidomethyl]ALLLPLLK", 2, 602.3621, 11, (395.138367, 3037.6)),
    "BCS_hela.elib":
        (2, "ITDQEASENHVAATGSHLC[Carbamidomethyl]VLR", 4, 602.796, 15, (175.118952, 245969.3)),
    "human_serum.head.spectronaut.tsv":
        (7, "C[Carbamidomethyl]EEDEEFTC[Carbamidomethyl]R", 2, 687.7505, 17, (419.123111, 14.944622)),
    "phl004_canonical_sall_pv_plasma.head.diann.tsv":
        (0, "AAAAAAAAAAAAAAAASAGGK", 2, 778.413, 20, (498.26706, 0.88039231)),
}  # fmt: skip


def entries_of(name):
    return list(read_library(reference(f"data/formats/libraries/{name}"), Skips()))


def independent_mz(peptide, charge):
    shifts = sum(modification.mass for _, modification in peptide.modifications)
    return mass.fast_mass(peptide.sequence, charge=charge) + shifts / charge


@pytest.mark.parametrize("name", KNOWN)
def test_a_known_entry(name):
    number, peptide, charge, precursor_mz, count, peak = KNOWN[name]
    entry = entries_of(name)[number]
    assert (entry.peptide.proforma, entry.charge, len(entry.peaks.mz)) == (peptide, charge, count)
    assert entry.precursor_mz == pytest.approx(precursor_mz, abs=1e-3)
    nearest = np.abs(entry.peaks.mz - peak[0]).argmin()
    assert (entry.peaks.mz[nearest], entry.peaks.intensity[nearest]) == pytest.approx(peak, rel=1e-5)
    assert entry.peptide.mz(charge) == pytest.approx(independent_mz(entry.peptide, charge), abs=1e-5)
    # This library's precursors were measured in an ion trap.
    assert entry.peptide.mz(charge) == pytest.approx(precursor_mz, abs=0.6 if "existing" in name else 0.005)


def test_peptides_in_a_pqp_that_openms_wrote(tmp_path):
    table, converted = write(tmp_path, "a.tsv"), tmp_path / "a.pqp"
    header, *rows = table.read_text().splitlines()
    sequences = ["AMCLDK", "SGLDK", "GSLDK"]
    groups = [f"{row}\t{sequences[n // 4]}\tg{n // 4}\tt{n}" for n, row in enumerate(rows)]
    table.write_text("\n".join([f"{header}\tPeptideSequence\tTransitionGroupId\tTransitionId", *groups, ""]))
    run(program("TargetedFileConverter"), "-in", table, "-out", converted)
    assert sorted(read(converted)) == sorted(EXPECTED)


def test_decoys_are_recognised():
    entries = entries_of("fetal_brain_tiny_consensus_td.mzSpecLib.txt")
    assert [entry.is_decoy for entry in entries] == [False, True] * 5


def test_mzspeclib_text_and_json_agree():
    def facts(name):
        return [
            (e.peptide, e.charge, e.precursor_mz, e.proteins, e.retention_time, np.array(e.peaks).tolist())
            for e in entries_of(name)
        ]

    assert facts("fetal_brain_tiny.mzSpecLib.json") == facts("fetal_brain_tiny.mzSpecLib.txt")


def test_proteins_time_and_mobility():
    entry = entries_of("human_serum.head.spectronaut.tsv")[0]
    assert (entry.proteins, entry.retention_time, entry.ion_mobility) == (("P04114",), 28.658491, 0.7629655)


@pytest.mark.parametrize(
    ("name", "count", "charge", "precursor_mz", "peak"),
    [
        ("broad_tcga_nonphospho_consensus_rec.head.msp", 20, 2, 582.3537, (102.0669, 4240.31)),
        ("TargetedFileConverter_10_input.pqp", 8, 1, 256.109883, (132.080776, 1.0)),
    ],
)
def test_entries_without_a_peptide(name, count, charge, precursor_mz, peak):
    entries = entries_of(name)
    assert [entry.peptide for entry in entries] == [None] * count
    assert (entries[0].charge, entries[0].precursor_mz) == (charge, precursor_mz)
    assert peak in zip(*entries[0].peaks, strict=True)
