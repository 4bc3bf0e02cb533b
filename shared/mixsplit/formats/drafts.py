"""What every library format reads into, and the checks that turn it into a `LibraryEntry`."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

from mixsplit import limits
from mixsplit.errors import MixSplitError
from mixsplit.formats.fasta import is_decoy_accession
from mixsplit.formats.text import parse_number
from mixsplit.modifications import PeptideError, build_peptide, parse_peptide, split_peptide
from mixsplit.peptide import N_TERMINUS, PROTON, Peptide
from mixsplit.spectrum import LibraryEntry, Peaks

_SLACK = 1.5  # How far in m/z a file's precursor may be off, being measured, average or an isotope's.
_PROOF = 0.01  # How close in m/z it must be to prove a guess.
_UNLISTED_ON_CYSTEINE = ("Carbamidomethyl", "", "Methylthio")
_UNLISTED_ON_AMINES = ("", "TMT6plex", "TMTpro", "iTRAQ4plex")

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
    """

    place: str
    peaks: Peaks
    peptide: str = ""
    modifications: Sequence[tuple[int, str]] = ()
    is_guess: bool = False
    charge: float | None = None
    precursor_mz: float | None = None
    proteins: tuple[str, ...] = ()
    is_decoy: bool | None = None
    retention_time: float | None = None
    ion_mobility: float | None = None
    is_short: bool = False
    fault: str = ""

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
    return LibraryEntry(
        peptide,
        charge,
        precursor_mz,
        draft.peaks,
        draft.proteins,
        is_decoy,
        _measure(draft.retention_time),
        _measure(draft.ion_mobility, above=0),
    )


def _measure(value: float | None, above: float = -math.inf) -> float | None:
    return value if value is not None and above < value and abs(value) < 1e9 else None


def _ion(draft: Draft, precursor_mz: float | None) -> tuple[Peptide | None, int]:
    charge = int(draft.charge or 0)
    peptide = _peptide(draft)
    if precursor_mz is None:
        if peptide is None or not charge:
            raise UnusableEntryError("no precursor m/z, and no peptide with a charge")
        return peptide, charge
    if peptide is None:
        return None, charge or 1
    implied = charge or round(peptide.mass / max(precursor_mz - PROTON, 1))
    if 1 <= implied <= limits.MAX_CHARGE:
        error = abs(peptide.mz(implied) - precursor_mz)
        if error > _PROOF and (completed := _with_unlisted(peptide, implied, precursor_mz)):
            return completed, implied
        if error <= (_PROOF if draft.is_guess else _SLACK):
            return peptide, implied
    if draft.is_guess:
        return None, charge or 1
    if not charge:
        raise UnusableEntryError("no charge, and none fits the precursor m/z")
    return peptide, charge


def _peptide(draft: Draft) -> Peptide | None:
    text = draft.peptide.strip()
    if text.upper() in _NO_PEPTIDE:
        return None
    text = text.upper() if text.isalpha() and text.islower() else text
    try:
        if not draft.modifications:
            return parse_peptide(text)
        sequence, inline = split_peptide(text)
        if len(inline) <= len(draft.modifications):
            try:
                return build_peptide(sequence, draft.modifications)
            except PeptideError:
                if len(inline) < len(draft.modifications):
                    raise
        return build_peptide(sequence, inline)
    except PeptideError:
        if draft.is_guess:
            return None
        raise


def _with_unlisted(peptide: Peptide, charge: int, precursor_mz: float) -> Peptide | None:
    """Add the fixed modifications that a file takes for granted, if its precursor proves them."""
    if (precursor_mz - peptide.mz(charge)) * charge < 40:
        return None
    listed = [(site, str(modification)) for site, modification in peptide.modifications]
    taken = {site for site, _ in listed}
    free = [
        (site, letter) for site, letter in enumerate("n" + peptide.sequence, N_TERMINUS) if site not in taken
    ]
    candidates = []
    for amine, cysteine in product(_UNLISTED_ON_AMINES, _UNLISTED_ON_CYSTEINE):
        names = {"C": cysteine, "K": amine, "n": amine}
        added = [(site, names[letter]) for site, letter in free if names.get(letter)]
        candidates.append(build_peptide(peptide.sequence, listed + added))
    errors = [abs(candidate.mz(charge) - precursor_mz) for candidate in candidates]
    if errors[0] <= _SLACK:  # Carbamidomethyl alone is so usual that a rough precursor is proof enough.
        return candidates[0]
    return candidates[errors.index(min(errors))] if min(errors) <= _PROOF else None
