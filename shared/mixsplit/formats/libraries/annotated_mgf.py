"""MGF whose spectra name their peptides, as in MassIVE-KB and in training sets for de novo sequencing."""

import re
from collections.abc import Iterator

from mixsplit.formats.libraries.drafts import Draft, accessions, parse_flag
from mixsplit.formats.runs.mgf import parse_precursor, parse_retention_time, read_ions
from mixsplit.formats.runs.scan import Place
from mixsplit.formats.text import parse_number
from mixsplit.runtime.paths import StrPath

_PEPTIDE_KEYS = ("SEQ", "PEPTIDE", "SEQUENCE", "PEPTIDE_SEQUENCE", "PROFORMA")
_SEVERAL = re.compile(r"[A-Z]+(?:[|,;][A-Z]+)+")
_MODIFICATION_KEY = re.compile(r"USER[0-9]+|MODS|MODIFICATIONS?")
_ACCESSION = re.compile(r"(?i)-(?:PSI-|UNI|CHEM)?MOD:")
_PLACED = re.compile(r"(?i)\s*([0-9]{1,9})-(?:CHEMMOD:)?(\S+)\s*")


def read_annotated_mgf(path: StrPath) -> Iterator[Draft]:
    """Yield each spectrum. Without ``SEQ=``, a title counts as the peptide if the precursor agrees."""
    for fields, peaks, line in read_ions(path):
        draft = Draft(f"line {line}", peaks)
        stated = next((fields[key] for key in _PEPTIDE_KEYS if fields.get(key)), "")
        draft.take_name(stated or fields.get("TITLE", ""))
        draft.is_guess = not stated
        if stated:
            _take_modifications(draft, fields)
        draft.precursor_mz, charges = parse_precursor(fields, Place(path, line))
        if len(charges) == 1:
            draft.charge = charges[0]
        draft.proteins = accessions((fields.get("PROTEIN") or fields.get("PROTEINS", "")).split(";"))
        draft.is_decoy = draft.is_decoy or parse_flag(fields.get("DECOY", ""))
        draft.retention_time = parse_retention_time(fields, Place(path, line))
        draft.ion_mobility = parse_number(fields.get("ION_MOBILITY", ""))
        yield draft


def _take_modifications(draft: Draft, fields: dict[str, str]) -> None:
    """Read PRIDE's ``USER03=0-MOD:00394,13-MOD:00425``: sites count from 1, and 0 is the N-terminus.

    PRIDE repeats the peptide and its modifications for each identification of a spectrum.
    """
    lists = (text for key, text in fields.items() if _MODIFICATION_KEY.fullmatch(key))
    listed = next(filter(_ACCESSION.search, lists), "")
    peptides = set(re.split("[|,;]", draft.peptide)) if _SEVERAL.fullmatch(draft.peptide) else {draft.peptide}
    forms = {frozenset(filter(None, form.split(","))) for form in re.split("[|;]", listed)}
    if len(peptides) > 1 or len(forms) > 1:
        draft.fault = "several peptides, or several placings of a modification"
        return
    draft.peptide = peptides.pop()
    placed = [_PLACED.fullmatch(item) for item in sorted(forms.pop())]
    draft.modifications = [(int(found[1]) - 1, found[2]) for found in placed if found]
    if not all(placed):
        draft.fault = "unreadable list of modifications"
