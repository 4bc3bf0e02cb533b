"""MSP in the dialects of NIST, ProteomeTools, Prosit, MS2PIP and pDeep, and SpectraST's sptxt."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from itertools import chain, islice, pairwise
from typing import TextIO

from mixsplit.chemistry.modifications import PeptideError, build_peptide, split_peptide
from mixsplit.chemistry.peptide import N_TERMINUS, Peptide
from mixsplit.errors import InputError
from mixsplit.formats.libraries.drafts import Draft, accessions, parse_charge, parse_flag, written_mz
from mixsplit.formats.libraries.peak_block import NO_PEAKS, peak_lines, read_declared_peaks
from mixsplit.formats.libraries.readings import Spellings
from mixsplit.formats.text import Block, parse_number, read_blocks
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import LibraryEntry

NAME_LINE = re.compile(r"(?im)^[ \t]*name[ \t]*:")
_PEAK_COUNT = re.compile(r"(?i)\n[ \t]*num[ _]?peaks[ \t]*[:=]([^\n]*)")
_COMMENT_FIELD = re.compile(r'(?<!\S)([^\s=]++)=(?:"([^"]*)"|(\S*))')
_SPACED_MODS = re.compile(r"(?i)(?<!\S)mods=(.*?)(?=\s[^\s=]++=|$)")
_MOD_SITE = re.compile(r"[/(|](-?[0-9]{1,9}),([^,/]{1,8}),")
_DECOY_WORD = re.compile(r"(?i)(?<!\S)decoy(?!\S)")
_ADDUCT_CHARGE = re.compile(r"\]([0-9]*[+-])$")
_C_TERMINUS = -2  # as SpectraST numbers it
_ENTRIES_TO_ASK = 50_000
_UNANNOTATED = '\t"?"'  # OpenMS refuses peak lines without a third column.

_PRECURSOR_KEYS = ("mz_exact", "precursormz", "precursor_mz", "parent", "pepmass")
_TIME_KEYS = ("irt", "rtinseconds", "retentiontime", "retention_time", "rt")
_MOBILITY_KEYS = ("ionmobility", "ion_mobility", "1/k0")


def read_msp(path: StrPath) -> Iterator[Draft]:
    """Yield each entry. A file that ends within one is an error."""
    blocks = read_blocks(path, "name")
    preamble = next(blocks)
    if orphan := _PEAK_COUNT.search(preamble.text):
        raise InputError(path, "has peaks before the first 'Name:' line", preamble.place(orphan.end()))
    first_site = cache(lambda: _first_site(path))
    for block, following in pairwise(chain(blocks, [None])):
        assert block is not None
        yield _draft(path, block, first_site, is_last=following is None)


def _draft(path: StrPath, block: Block, first_site: Callable[[], int], is_last: bool) -> Draft:
    place = f"line {block.line}"
    if not (count := _PEAK_COUNT.search(block.text)):
        if is_last:
            raise InputError(path, "is truncated: the last entry has no 'Num peaks:' line", place)
        return Draft(place, NO_PEAKS, fault="no 'Num peaks:' line")
    draft = read_declared_peaks(path, block, count[1], count.end(), len(block.text), is_last)
    fields = _fields(block.text[: count.start()])
    draft.take_name(fields.get("name", ""))
    if draft.charge is None:
        adduct = _ADDUCT_CHARGE.search(fields.get("precursor_type", ""))
        draft.charge = parse_charge(fields.get("charge") or (adduct[1].rjust(2, "1") if adduct else ""))
    if draft.is_guess and (sequence := fields.get("sequence") or fields.get("peptide")):
        draft.peptide, draft.is_guess = sequence, False
    if fields.get("mods", "") not in ("", "0") and not draft.is_guess:
        try:
            draft.modifications = _modifications(draft.peptide, fields, first_site)
        except PeptideError as error:
            draft.fault = error.reason
    draft.precursor_mz = _first_number(fields, _PRECURSOR_KEYS)
    draft.retention_time = _first_number(fields, _TIME_KEYS)
    draft.ion_mobility = _first_number(fields, _MOBILITY_KEYS)
    if protein := fields.get("protein") or fields.get("protein_ids"):
        draft.proteins = _proteins(protein)
    if not draft.is_decoy and "decoy" in block.text[: count.start()].lower():
        draft.is_decoy = _decoy_flag(fields)
    return draft


def _fields(header: str) -> dict[str, str]:
    """Return the header's ``Key: value`` lines and its comment's ``Key=value`` pairs, by lower-case key."""
    fields = {}
    for line in header.split("\n"):
        key, _, value = line.partition(":")
        fields[key.strip().lower()] = value.strip()
    comment = fields["comment"] = fields.get("comment") or fields.get("comments", "")
    for key, quoted, plain in _COMMENT_FIELD.findall(comment):
        fields.setdefault(key.lower(), quoted or plain)
    return fields


def _first_number(fields: Mapping[str, str], keys: tuple[str, ...]) -> float | None:
    for key in keys:
        if key in fields:
            values = fields[key].split(",")  # SpectraST gives three times, the last being the median.
            if (number := parse_number(values[2] if len(values) == 3 else fields[key])) is not None:
                return number
    return None


def _modifications(peptide: str, fields: Mapping[str, str], first_site: Callable[[], int]) -> Spellings:
    """Read the Mods field. Where its residues fit either way of counting, the rest of the file decides."""
    readings = _readings(peptide, fields)
    if not readings:
        raise PeptideError("Mods field does not fit the peptide", fields["mods"])
    return readings[first_site()] if len(readings) == 2 else next(iter(readings.values()))


def _first_site(path: StrPath) -> int:
    """Tell from a file's first telling entry if sites count from 0, like NIST's, or 1, like MS2PIP 4's."""
    for block in islice(read_blocks(path, "name"), _ENTRIES_TO_ASK):
        fields = _fields(_PEAK_COUNT.split(block.text, 1)[0])
        with suppress(PeptideError):
            if len(readings := _readings(fields.get("name", "").partition("/")[0], fields)) == 1:
                return next(iter(readings))
    return 0


def _readings(peptide: str, fields: Mapping[str, str]) -> dict[int, Spellings]:
    """Read ``2/0,A,Acetyl/4,C,CAM`` or ``2(0,A,Acetyl)(4,C,CAM)``, counting from 0 and from 1."""
    count, *parts = _MOD_SITE.split(text := fields.get("mods", ""))
    if count != str(len(parts) // 3) and (spaced := _SPACED_MODS.search(fields["comment"])):
        count, *parts = _MOD_SITE.split(text := spaced[1])
    if text and count != str(len(parts) // 3):
        raise PeptideError("unreadable Mods field", text)
    closing = ")" if text.startswith(f"{count}(") else ""
    names = [name.strip().removesuffix(closing) for name in parts[2::3]]
    names = [f"+{name}" if "." in name and name.replace(".", "").isdecimal() else name for name in names]
    sequence = peptide.upper() if peptide.isalpha() else split_peptide(peptide)[0]
    places = [(int(number), letter.upper()) for number, letter in zip(parts[::3], parts[1::3], strict=True)]
    readings: dict[int, Spellings] = {}
    for first in (0, 1):
        sites = [site for place in places if (site := _site(*place, sequence, first)) is not None]
        if len(sites) == len(names):
            readings[first] = list(zip(sites, names, strict=True))
    return readings


def _site(number: int, letter: str, sequence: str, first: int) -> int | None:
    if letter in ("N-TERM", "^", "["):
        return N_TERMINUS
    if letter in ("C-TERM", "$", "]") or number == _C_TERMINUS:
        return len(sequence)
    if first == 1 and number == -1:
        return len(sequence) if sequence.endswith(letter) else None
    site = number - first
    if site == N_TERMINUS:
        return site if sequence.startswith(letter) or (first == 0 and letter in ("N", "X")) else None
    return site if 0 <= site < len(sequence) and sequence[site] == letter else None


def _proteins(text: str) -> tuple[str, ...]:
    """Read ``sp|P02769|ALBU_BOVIN Albumin``, ``A;B``, or SpectraST's counted ``2/A/B``."""
    word = "".join(accessions([text]))
    return accessions(word.split(";") if ";" in word else re.sub(r"^(?:[0-9]+/)+", "", word).split("/"))


def _decoy_flag(fields: Mapping[str, str]) -> bool | None:
    for key in ("decoy", "is_decoy", "isdecoy"):
        if (flag := parse_flag(fields.get(key, ""))) is not None:
            return flag
    if any(fields.get(key, "").lower().startswith("decoy") for key in ("remark", "spec", "status")):
        return True
    return True if _DECOY_WORD.search(_COMMENT_FIELD.sub("", fields["comment"])) else None


def write_msp(out: TextIO, entries: Iterable[LibraryEntry], origin: str) -> None:
    """Write NIST's dialect. MSP has no header, so ``origin`` goes into the first entry's comment."""
    for number, entry in enumerate(entries, 1):
        peptide, mz = entry.peptide, written_mz(entry)
        fields = {
            "Mods": _mods_field(peptide) if peptide else None,
            "Charge": entry.charge,
            "Parent": f"{mz:.5f}",
            "Protein": _proteins_field(entry.proteins),
            "Decoy": "true" if entry.is_decoy else "false",
            "RetentionTime": entry.retention_time,
            "IonMobility": entry.ion_mobility,
            "Origin": _quoted(origin) if number == 1 else None,
        }
        comment = " ".join(f"{key}={value}" for key, value in fields.items() if value is not None)
        name = peptide.sequence if peptide else f"Unidentified_{number}"
        out.write(
            f"Name: {name}/{entry.charge}\nMW: {mz * entry.charge:.5f}\nComment: {comment}\n"
            f"Num peaks: {len(entry.peaks.mz)}\n{peak_lines(entry.peaks, _UNANNOTATED)}\n"
        )


def _mods_field(peptide: Peptide) -> str:
    """Write an N-terminal modification at NIST's site 0, or at SpectraST's -1 if 0 would mean the residue."""
    sequence = peptide.sequence
    listed = [
        (site, f"UNIMOD:{known.unimod}" if re.search("[ /]", known.name) else str(known))
        for site, known in peptide.modifications
    ]
    as_nist = [(max(site, 0), name) for site, name in listed]
    if as_nist != listed and build_peptide(sequence, as_nist) == peptide:
        listed = as_nist
    parts = [str(len(listed))]
    for site, name in listed:
        letter = sequence[min(max(site, 0), len(sequence) - 1)]
        parts.append(f"{_C_TERMINUS if site == len(sequence) else site},{letter},{name}")
    return "/".join(parts)


def _proteins_field(proteins: tuple[str, ...]) -> str | None:
    text = ";".join(proteins)
    # A final semicolon tells that a slash belongs to the accession.
    return _quoted(text + ";" * ("/" in text)) if proteins else None


def _quoted(text: str) -> str:
    return '"' + " ".join(text.replace('"', "'").split()) + '"'
