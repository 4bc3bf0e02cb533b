"""What every library format reads into, and the checks that turn it into a `LibraryEntry`."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from mixsplit.chemistry import limits
from mixsplit.chemistry.modifications import PeptideError, build_peptide, parse_peptide, split_peptide
from mixsplit.chemistry.peptide import PROTON, Peptide
from mixsplit.errors import MixSplitError
from mixsplit.formats.fasta import is_decoy_accession
from mixsplit.formats.libraries.readings import DISAGREEMENT, PROOF, SLACK, Spellings, best_reading, doubts
from mixsplit.formats.text import parse_number
from mixsplit.spectra.spectrum import LibraryEntry, Peaks

_ROUGH = "precursor m/z over 0.9 Da from the peptide's, as an average or an isotope's may be"
_ROUGH_DA = 0.9
_ION = re.compile(r"(?i:(decoy|rev)_)?(.+?)/(\+?-?[0-9]{1,9}(?:\.0)?\+?)(?:[_ \t].*)?")
_BRACKETED = re.compile(r"\[[^\[\]]*\]|\([^()]*\)")
_PEPTIDE_LIKE = re.compile(r"_?n?[^a-z0-9_ ]+c?_?")
_NO_PEPTIDE = frozenset({"", "*..*", "NA", "N/A", "NAN", "NONE", "NULL", "UNKNOWN", "UNIDENTIFIED"})
_FLAGS = dict.fromkeys(("1", "1.0", "true", "yes", "y", "t", "decoy", "wahr", "vrai"), True) | dict.fromkeys(
    ("0", "0.0", "false", "no", "n", "f", "target", "falsch", "faux"), False
)


class UnusableEntryError(MixSplitError):
    """One entry cannot be used, and is counted under this reason."""


@dataclass(slots=True)
class Draft:
    """One entry as its file gives it.

    Attributes
    ----------
    place
        Where it stands, such as ``line 12``.
    peptide
        In any spelling; empty if there is none.
    modifications
        Sites and spellings, where a format lists them apart from the peptide.
    is_guess
        ``peptide`` is a free-text name, and counts as a peptide only if the precursor agrees.
    is_decoy
        None if the file does not say; the proteins then decide.
    is_short
        It has fewer peaks than it declares.
    fault
        Why the reader found it unusable.
    remarks
        Where `finish` departed from the file's words, or found them at odds.
    """

    place: str
    peaks: Peaks
    peptide: str = ""
    modifications: Spellings = ()
    is_guess: bool = False
    charge: float | None = None
    precursor_mz: float | None = None
    proteins: tuple[str, ...] = ()
    is_decoy: bool | None = None
    retention_time: float | None = None
    ion_mobility: float | None = None
    is_short: bool = False
    fault: str = ""
    remarks: tuple[str, ...] = ()

    def take_name(self, name: str) -> None:
        """Take the peptide and the charge from a name such as ``AM[147]K/2 (HCD)``, if it holds them."""
        if not (ion := _ION.fullmatch(name)):
            self.peptide, self.is_guess = name, True
            return
        self.peptide, self.charge = ion[2], parse_charge(ion[3])
        if not (ion[2].isalpha() and ion[2].isupper()):
            bare = re.sub(r"[+-][0-9.]+", "", _BRACKETED.sub("", _BRACKETED.sub("", ion[2])))
            self.is_guess = not _PEPTIDE_LIKE.fullmatch(bare)
        if ion[1]:
            self.is_decoy = True


def parse_charge(text: str) -> float | None:
    """Read ``2``, ``+2``, ``2+``, ``2.0`` or ``2-``."""
    text = text.strip()
    return parse_number(text[-1] + text[:-1] if text.endswith(("+", "-")) else text)


def parse_flag(text: str) -> bool | None:
    """Read a yes or a no as tools and spreadsheets write them."""
    return _FLAGS.get(text.strip().casefold())


def accessions(proteins: Iterable[str]) -> tuple[str, ...]:
    """Return the first word of each protein, once."""
    return tuple(dict.fromkeys(words[0] for protein in proteins if (words := protein.split(None, 1))))


def written_mz(entry: LibraryEntry) -> float:
    """Return the precursor m/z for an export: the one that the source states, or else the peptide's."""
    return entry.precursor_mz or (entry.peptide.mz(entry.charge) if entry.peptide else 0.0)


def finish(draft: Draft) -> LibraryEntry:
    """Check a draft and parse its peptide.

    Raises
    ------
    UnusableEntryError, PeptideError
        If the entry has to be skipped.
    """
    if draft.fault:
        raise UnusableEntryError(draft.fault)
    if not len(draft.peaks.mz):
        raise UnusableEntryError("no peaks")
    precursor_mz = draft.precursor_mz or None
    if precursor_mz is not None and not 0 < precursor_mz <= limits.MAX_MZ:
        raise UnusableEntryError(f"precursor m/z outside 0 to {limits.MAX_MZ:g}")
    if draft.charge and not (1 <= draft.charge <= limits.MAX_CHARGE and draft.charge % 1 == 0):
        raise UnusableEntryError(f"charge outside 1 to {limits.MAX_CHARGE}")
    peptide, charge = _ion(draft, precursor_mz)
    is_decoy = draft.is_decoy
    if is_decoy is None:
        is_decoy = bool(draft.proteins) and all(map(is_decoy_accession, draft.proteins))
    time, mobility = _measure(draft.retention_time), _measure(draft.ion_mobility, above=0)
    return LibraryEntry(peptide, charge, precursor_mz, draft.peaks, draft.proteins, is_decoy, time, mobility)


def _measure(value: float | None, above: float = -math.inf) -> float | None:
    return value if value is not None and above < value and abs(value) < 1e9 else None


def _ion(draft: Draft, precursor_mz: float | None) -> tuple[Peptide | None, int]:
    charge = int(draft.charge or 0)
    literal, spellings = _peptide(draft)
    if precursor_mz is None:
        if literal is None or not charge:
            raise UnusableEntryError("no precursor m/z, and no peptide with a charge")
        draft.remarks = doubts(spellings)
        return literal, charge
    if literal is None:
        return None, charge or 1
    # Without a charge, missing labels may make the peptide seem to need fewer than it has.
    implied = charge or round(literal.mass / max(precursor_mz - PROTON, 1))
    for tried, slack in [(implied, SLACK)] if charge else [(implied, SLACK), (implied + 1, PROOF)]:
        if not 1 <= tried <= limits.MAX_CHARGE:
            continue
        peptide, remarks = best_reading(literal, spellings, tried, precursor_mz)
        error = abs(peptide.mz(tried) - precursor_mz)
        if error <= (PROOF if draft.is_guess else slack):
            draft.remarks = (*remarks, _ROUGH) if error * tried > _ROUGH_DA else remarks
            return peptide, tried
    if draft.is_guess:
        return None, charge or 1
    if not charge:
        raise UnusableEntryError("no charge, and none fits the precursor m/z")
    draft.remarks = (DISAGREEMENT,)
    return literal, charge


def _peptide(draft: Draft) -> tuple[Peptide | None, Spellings]:
    """Return the peptide as it is written, and the spellings of its modifications."""
    text = draft.peptide.strip()
    if text.upper() in _NO_PEPTIDE:
        return None, ()
    text = text.upper() if text.isalpha() and text.islower() else text
    try:
        if not draft.modifications and text.isalpha() and text.isupper():
            return parse_peptide(text), ()
        sequence, inline = split_peptide(text)
        if len(inline) <= len(draft.modifications):
            try:
                return build_peptide(sequence, draft.modifications), draft.modifications
            except PeptideError:
                if len(inline) < len(draft.modifications):
                    raise
        return build_peptide(sequence, inline), inline
    except PeptideError:
        if draft.is_guess:
            return None, ()
        raise
