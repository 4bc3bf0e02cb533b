"""Protein sequences in FASTA format."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from mixsplit.errors import EmptyInputError, InputError
from mixsplit.formats.text import Block, quote, read_blocks
from mixsplit.runtime.paths import StrPath
from mixsplit.runtime.skips import Skips
from mixsplit.spectra.spectrum import Protein

log = logging.getLogger(__name__)

STOP = "*"
"""In a protein's sequence, this stands for a stop codon, which no peptide spans."""

_SURE_MARK = "decoy|reversed|shuffled|scrambled|randomi[sz]ed"
_END_MARK = f"{_SURE_MARK}|reverse|rev|shuffle"
_MARK = f"{_END_MARK}|random|rnd|xxx"
_FIELD_END = r"(?:\||(?:\#[0-9]+)?$)"
# Short marks do not count everywhere: sp|P04618|REV_HV1H2, HIV1|Rev and chr1_random are real.
_DECOY = re.compile(
    rf"""^(?:{_MARK})[_\-:|.] | ^decoy | ^\#\#
    | \|(?:{_MARK})[_\-][^|]*\| | \|(?:{_SURE_MARK})[_\-]
    | [_\-](?:{_END_MARK}){_FIELD_END} | [|:.](?:{_SURE_MARK}){_FIELD_END}""",
    re.I | re.X,
)
_DECOY_DESCRIPTION = re.compile(
    rf"(?:^|[_\-(\[])(?:{_SURE_MARK})[)\]]?$|^(?:{_SURE_MARK}|reverse|random) sequence\b", re.I
)
_COMMENT = re.compile(r"^[ \t]*+[;#].*", re.M)
_LAYOUT = " \t\n\f\v\xa00123456789-"
_POSITION = re.compile(r"^[ \t]*+[0-9]++\.", re.M)
_STOPS = re.compile(r"[*.]+")
_NOT_SEQUENCE = re.compile(f"[^A-Za-z*.{re.escape(_LAYOUT)}]")
_RESIDUES = re.compile(r"^[A-Z]{30,}$", re.M)


def read_fasta(path: StrPath, skips: Skips | None = None) -> Iterator[Protein]:
    """Yield the proteins of one file, as `read_fastas` does."""
    return (protein for _, protein in read_fastas([path], skips))


def read_fastas(paths: Sequence[StrPath], skips: Skips | None = None) -> Iterator[tuple[int, Protein]]:
    """Yield the proteins of some files, each with its file's number.

    The accession is the first word of the header; if another sequence has it already, ``#2``, ``#3`` and so
    on is added. Blanks, position numbers and alignment gaps are dropped; an inner ``*`` or ``.`` is a `STOP`.
    What is skipped or reinterpreted is counted in ``skips``, or else logged as a warning.
    """
    remarks, names = Skips() if skips is None else skips, _Names()
    for number, path in enumerate(paths):
        for protein, block in _records(path, remarks):
            if STOP in protein.sequence:
                remarks.note("a stop inside the sequence, which no peptide spans", path, block.place())
            if (name := names.of(protein)) != protein.accession:
                remark = "an accession is repeated with another sequence, so #2, #3 ... is added to it"
                remarks.note(remark, path, block.place())
            yield number, replace(protein, accession=name)
    if skips is None:
        for line in remarks.lines():
            log.warning("%s", line)


def split_at_stops(protein: Protein) -> list[Protein]:
    """Return the stretches between a protein's stops, each as a protein of the same accession."""
    return [replace(protein, sequence=stretch) for stretch in protein.sequence.split(STOP)]


class _Names:
    """Gives proteins that differ accessions that differ."""

    def __init__(self) -> None:
        self._names: dict[Protein, str] = {}
        self._uses: Counter[str] = Counter()

    def of(self, protein: Protein) -> str:
        if protein not in self._names:
            name = protein.accession
            while self._uses[name]:
                self._uses[protein.accession] += 1
                name = f"{protein.accession}#{self._uses[protein.accession]}"
            self._names[protein], self._uses[name] = name, 1
        return self._names[protein]


def _records(path: StrPath, skips: Skips) -> Iterator[tuple[Protein, Block]]:
    blocks = read_blocks(path, ">")
    head = next(blocks)
    if stray := _RESIDUES.search(head.text):
        raise InputError(path, "a sequence comes before the first '>' header", head.place(stray.start()))
    count, unfinished = 0, None
    for block in blocks:
        protein = _protein(path, block)
        unfinished = None if protein.sequence else block
        if unfinished:
            skips.add("no sequence", path, block.place())
        else:
            count += 1
            yield protein, block
    if unfinished:
        raise InputError(path, "the last header has no sequence; the file is truncated", unfinished.place())
    if not count:
        raise EmptyInputError(path, "holds no protein: FASTA has a line that starts with '>' above each")


def is_decoy_accession(accession: str) -> bool:
    """Tell whether an accession bears a usual decoy mark, such as ``DECOY_``, ``rev_`` or ``_REVERSED``."""
    return _DECOY.search(accession) is not None


def _protein(path: StrPath, block: Block) -> Protein:
    header, _, body = block.text.partition("\n")
    words = header.lstrip()[1:].split(maxsplit=1)
    if not words:
        raise InputError(path, "this header has no accession", block.place())
    sequence = body.replace("\n", "")
    if not (sequence.isascii() and sequence.isalpha()):
        sequence = _tidy_sequence(path, Block(block.line + 1, _COMMENT.sub("", body)))
    accession, description = words[0], "".join(words[1:]).strip()
    if _DECOY_DESCRIPTION.search(description) and not is_decoy_accession(accession):
        accession = f"DECOY_{accession}"
    return Protein(accession, sequence.upper(), is_decoy_accession(accession), description)


def _tidy_sequence(path: StrPath, body: Block) -> str:
    if wrong := _NOT_SEQUENCE.search(body.text):
        raise InputError(path, f"{quote(wrong[0])} is not an amino acid", body.place(wrong.start()))
    letters = _POSITION.sub("", body.text).translate(str.maketrans("", "", _LAYOUT))
    return _STOPS.sub(STOP, letters).strip(STOP)
