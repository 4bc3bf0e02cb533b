"""MGF whose spectra name their peptides, as in MassIVE-KB and in training sets for de novo sequencing."""

from collections.abc import Iterator

from mixsplit.formats.drafts import Draft, accessions, parse_flag
from mixsplit.formats.mgf import parse_precursor, parse_retention_time, read_ions
from mixsplit.formats.scan import Place
from mixsplit.formats.text import parse_number
from mixsplit.outputs import StrPath

_PEPTIDE_KEYS = ("SEQ", "PEPTIDE", "SEQUENCE", "PEPTIDE_SEQUENCE", "PROFORMA")


def read_annotated_mgf(path: StrPath) -> Iterator[Draft]:
    """Yield each spectrum. Without ``SEQ=``, a title counts as the peptide if the precursor agrees."""
    for fields, peaks, line in read_ions(path):
        draft = Draft(f"line {line}", peaks)
        stated = next((fields[key] for key in _PEPTIDE_KEYS if fields.get(key)), "")
        draft.take_name(stated or fields.get("TITLE", ""))
        draft.is_guess = not stated
        draft.precursor_mz, charges = parse_precursor(fields, Place(path, line))
        if len(charges) == 1:
            draft.charge = charges[0]
        draft.proteins = accessions((fields.get("PROTEIN") or fields.get("PROTEINS", "")).split(";"))
        draft.is_decoy = draft.is_decoy or parse_flag(fields.get("DECOY", ""))
        draft.retention_time = parse_retention_time(fields, Place(path, line))
        draft.ion_mobility = parse_number(fields.get("ION_MOBILITY", ""))
        yield draft
