"""One small library, written out in every format: two targets and a decoy."""

import json
import sqlite3
import zlib
from contextlib import closing

import numpy as np

from mixsplit.formats.libraries.registry import read_library
from mixsplit.runtime.skips import Skips

PEAKS = [(147.1128, 1200.5), (262.1397, 30.0), (375.2238, 999.25)]
# ProForma, charge, precursor m/z, proteins, is_decoy, retention time
IONS = [
    ("AM[Oxidation]C[Carbamidomethyl]LDK", 2, 377.1671, ("P1", "sp|P2|B"), False, 12.5),
    ("[Acetyl]-SGLDK", 1, 561.2879, ("P3",), False, 40.25),
    ("GSLDK", 1, 519.2773, ("DECOY_P3",), True, 41.5),
]
EXPECTED = [(*ion, PEAKS) for ion in IONS]


def summary(entry):
    peaks = [(round(mz, 4), round(height, 4)) for mz, height in zip(*entry.peaks, strict=True)]
    peptide = entry.peptide and entry.peptide.proforma
    return (
        peptide,
        entry.charge,
        entry.precursor_mz,
        entry.proteins,
        entry.is_decoy,
        entry.retention_time,
        peaks,
    )


def read(path, skips=None):
    """Return the summary of each entry. Without ``skips``, none may be skipped."""
    counted = Skips() if skips is None else skips
    entries = [summary(entry) for entry in read_library(path, counted)]
    assert skips is not None or not counted.total, counted.lines()
    return entries


def _lines(template):
    return "".join(template.format(*peak) for peak in PEAKS)


_ANNOTATED, _PLAIN = _lines('{}\t{}\t"y1/0.1 2/2"\n'), _lines("{}\t{}\n")

MSP = f"""\
Name: AM(O)CLDK/2
Comment: Mods=2/1,M,Oxidation/2,C,Carbamidomethyl Parent=377.1671 Protein="P1;sp|P2|B café" RT=12.5
Num peaks: 3
{_ANNOTATED}
Name: SGLDK/1_1(0,S,Acetyl)_30eV
Comment: Single Mods=1(0,S,Acetyl) Filter="x RT=9" Parent=561.2879 Protein="P3 a decoy receptor" RT=40.25
Num peaks: 3
{_PLAIN}
Name: GSLDK/1
Comment: Mods=0 Parent=519.2773 Protein="DECOY_P3" RT=41.5
Num peaks: 3
{_PLAIN}
"""

SPTXT = "### SpectraST\n### ===\n" + "".join(
    f"Name: {name}\nLibID: 0\nPrecursorMZ: {mz}\nFullName: K.{name} (CID)\n"
    f"Comment: {mods} Protein={len(proteins)}/{'/'.join(proteins)} RetentionTime=99.0,1.0,{time}\n"
    f"NumPeaks: 3\n{_lines('{} {} ? 1/1 0.0|0.0' + chr(10))}\n"
    for name, mods, (_, _, mz, proteins, _, time) in zip(
        ["AM[147]C[160]LDK/2", "n[43]SGLDK/1", "GSLDK/1"],
        ["Mods=2/1,M,Oxidation/2,C,USM_C_160", "Mods=1/-1,S,Acetyl", "Mods=0 Remark=DECOY"],
        IONS,
        strict=True,
    )
)

MGF = "".join(
    f"BEGIN IONS\nTITLE=scan 7\nPEPMASS={mz}\nCHARGE={charge}+\nSEQ={name}\nPROTEIN={';'.join(proteins)}\n"
    f"RTINSECONDS={time}\n{_PLAIN}END IONS\n"
    for name, (_, charge, mz, proteins, _, time) in zip(
        ["AM+15.995C+57.021LDK", "+42.011SGLDK", "GSLDK"], IONS, strict=True
    )
)

_UNIMOD_NAMES = ["AM(UniMod:35)C(UniMod:4)LDK", ".(UniMod:1)SGLDK", "GSLDK"]
_SHIFT_NAMES = ["AM[+16.0]C[+57.0]LDK", "S[+42.0]GLDK", "GSLDK"]

TSV = (
    "PrecursorMz\tProductMz\tPrecursorCharge\tLibraryIntensity\tNormalizedRetentionTime\t"
    "ModifiedPeptideSequence\tProteinId\tDecoy\tDetectingTransition\n"
) + "".join(
    f"{mz}\t{peak}\t{charge}\t{height}\t{time}\t{name}\t{';'.join(proteins)}\t{is_decoy:d}\t{height != 5:d}\n"
    for name, (_, charge, mz, proteins, is_decoy, time) in zip(_UNIMOD_NAMES, IONS, strict=True)
    for peak, height in [*PEAKS, (500.5, 5)]
)

MZSPECLIB = (
    "<mzSpecLib>\nMS:1003186|library format version=1.0\n<AttributeSet Spectrum=MADE_UP>\n"
    "MS:1003072|spectrum origin type=MS:1003195|unnatural peptidoform decoy spectrum\n"
) + "".join(
    f"<Spectrum=1>\n{'MS:1003212|library attribute set name=MADE_UP' * is_decoy}\n"
    f"MS:1000744|selected ion m/z={mz}\n[1]MS:1000894|retention time={time}\nMS:1003059|number of peaks=3\n"
    f"<Analyte=1>\nMS:1003270|proforma peptidoform ion notation={name}/{charge}\n"
    + "".join(f"[2]MS:1000885|protein accession={protein}\n" for protein in proteins)
    + f"<Interpretation=1>\n<Peaks>\n{_PLAIN}\n<Cluster=1>\nMS:1003268|cluster member keys=1\n"
    for name, charge, mz, proteins, is_decoy, time in IONS
)


def _terms(*pairs):
    return [{"accession": accession, "name": "", "value": value} for accession, value in pairs]


JSON = json.dumps(
    {
        "format_version": "1.0",
        "spectra": [
            {
                "attributes": _terms(("MS:1000744", mz), ("MS:1000894", time))
                + _terms(("MS:1003212", "MADE_UP")) * is_decoy,
                "analytes": {
                    "1": {
                        "attributes": _terms(("MS:1003169", name), ("MS:1000041", charge))
                        + _terms(*(("MS:1000885", protein) for protein in proteins))
                    }
                },
                "mzs": [mz for mz, _ in PEAKS],
                "intensities": [height for _, height in PEAKS],
            }
            for name, charge, mz, proteins, is_decoy, time in IONS
        ],
        "spectrum_attribute_sets": {"MADE_UP": _terms(("MS:1003072", "decoy spectrum"))},
    },
    indent=1,
)  # fmt: skip

TEXTS = {
    "a.msp": MSP,
    "a.sptxt": SPTXT,
    "a.mgf": MGF,
    "a.tsv": TSV,
    "a.mzSpecLib.txt": MZSPECLIB,
    "a.mzSpecLib.json": JSON,
}


def _blob(column, dtype):
    return np.array(PEAKS)[:, column].astype(dtype).tobytes()


_NUMBERED = list(enumerate(IONS, 1))
_PROTEINS = [(key, protein) for key, ion in _NUMBERED for protein in ion[3]]
_PROTEIN_KEYS = [(key, number) for number, (key, _) in enumerate(_PROTEINS)]
_PROTEIN_NAMES = [(number, name) for number, (_, name) in enumerate(_PROTEINS)]
_TRANSITIONS = [(key, *peak) for peak in [*PEAKS, (500.5, 5)] for key, _ in _NUMBERED]

DATABASES = {
    "a.blib": {
        "RefSpectra(id, peptideModSeq, precursorCharge, precursorMZ, numPeaks, retentionTime)": [
            (key, _SHIFT_NAMES[key - 1], ion[1], ion[2], 3, ion[5]) for key, ion in _NUMBERED
        ],
        "RefSpectraPeaks(RefSpectraID, peakMZ, peakIntensity)": [
            (key, zlib.compress(_blob(0, "<f8")), _blob(1, "<f4")) for key, _ in _NUMBERED
        ],
        "Modifications(RefSpectraID, position, mass)": [(1, 2, 15.9949), (1, 3, 57.0215), (2, 1, 42.0106)],
        "Proteins(id, accession)": _PROTEIN_NAMES,
        "RefSpectraProteins(RefSpectraId, ProteinId)": _PROTEIN_KEYS,
    },
    "a.dlib": {
        "entries(PeptideModSeq, PeptideSeq, PrecursorCharge, PrecursorMz, RTInSeconds, MassEncodedLength, "
        "MassArray, IntensityArray)": [
            (_SHIFT_NAMES[key - 1], f"key{key}", ion[1], ion[2], ion[5], 24,
             zlib.compress(_blob(0, ">f8")), zlib.compress(_blob(1, ">f4")))
            for key, ion in _NUMBERED
        ],
        "peptidetoprotein(PeptideSeq, ProteinAccession, isDecoy)": [
            (f"key{key}", name, key == 3) for key, name in _PROTEINS
        ],
    },
    "a.pqp": {
        "PRECURSOR(ID, CHARGE, PRECURSOR_MZ, DECOY, LIBRARY_RT)": [
            (key, ion[1], ion[2], ion[4], ion[5]) for key, ion in _NUMBERED
        ],
        "PEPTIDE(ID, MODIFIED_SEQUENCE)": list(enumerate(_UNIMOD_NAMES, 1)),
        "PRECURSOR_PEPTIDE_MAPPING(PRECURSOR_ID, PEPTIDE_ID)": [(key, key) for key, _ in _NUMBERED],
        "PROTEIN(ID, PROTEIN_ACCESSION)": _PROTEIN_NAMES,
        "PEPTIDE_PROTEIN_MAPPING(PEPTIDE_ID, PROTEIN_ID)": _PROTEIN_KEYS,
        "TRANSITION(ID, PRODUCT_MZ, LIBRARY_INTENSITY, DETECTING)": [
            (-number, mz, height, height != 5) for number, (_, mz, height) in enumerate(_TRANSITIONS)
        ],
        "TRANSITION_PRECURSOR_MAPPING(TRANSITION_ID, PRECURSOR_ID)": [
            (-number, key) for number, (key, _, _) in enumerate(_TRANSITIONS)
        ],
    },
}  # fmt: skip

NAMES = [*TEXTS, *DATABASES]


def write(folder, name):
    """Write the library under one of `NAMES`, and return its path."""
    path = folder / name
    if name in TEXTS:
        path.write_text(TEXTS[name], encoding="utf-8")
        return path
    with closing(sqlite3.connect(path)) as link, link:
        link.execute("PRAGMA page_size = 512")
        for table, rows in DATABASES[name].items():
            link.execute(f"CREATE TABLE {table}")
            link.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)
    return path
