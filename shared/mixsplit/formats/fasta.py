"""Protein sequences in FASTA format."""

import logging
import re
from collections.abc import Iterator

from mixsplit.errors import EmptyInputError, InputError
from mixsplit.formats.text import Block, quote, read_blocks
from mixsplit.outputs import StrPath
from mixsplit.skips import Skips
from mixsplit.spectrum import Protein

log = logging.getLogger(__name__)

_MARK = "decoy|reversed?|rev|shuffled?|random|rnd|xxx"
# After a bar only "decoy" counts, since sp|P04618|REV_HV1H2 is a real protein.
_DECOY = re.compile(
    rf"^(?:{_MARK})[_\-:|]|^decoy|^##|\|decoy[_\-]|[_\-](?:decoy|reversed?|rev|shuffled?)$", re.I
)
_COMMENT = re.compile(r"^[ \t]*+[;#].*", re.M)
_LAYOUT = " \t\n\f\v\xa00123456789.-"
_NOT_SEQUENCE = re.compile(f"[^A-Za-z*{re.escape(_LAYOUT)}]")
_RESIDUES = re.compile(r"^[A-Z]{30,}$", re.M)


def read_fasta(path: StrPath, skips: Skips | None = None) -> Iterator[Protein]:
    """Yield the proteins of a file. The accession is the first word of the header.

    Blanks, position numbers, alignment gaps and a final ``*`` are dropped; any other ``*`` becomes X.
    A header without a sequence is counted in ``skips``, or else logged as a warning.
    """
    skipped = Skips() if skips is None else skips
    blocks = read_blocks(path, ">")
    head = next(blocks)
    if stray := _RESIDUES.search(head.text):
        raise InputError(path, "a sequence comes before the first '>' header", head.place(stray.start()))
    count, unfinished = 0, None
    for block in blocks:
        protein = _protein(path, block)
        unfinished = None if protein.sequence else block
        if unfinished:
            skipped.add("no sequence", path, block.place())
        else:
            count += 1
            yield protein
    if unfinished:
        raise InputError(path, "the last header has no sequence; the file is truncated", unfinished.place())
    if not count:
        raise EmptyInputError(path, "holds no protein: FASTA has a line that starts with '>' above each")
    if skips is None:
        for line in skipped.lines():
            log.warning("%s", line)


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
    return Protein(words[0], sequence.upper(), is_decoy_accession(words[0]))


def _tidy_sequence(path: StrPath, body: Block) -> str:
    if wrong := _NOT_SEQUENCE.search(body.text):
        raise InputError(path, f"{quote(wrong[0])} is not an amino acid", body.place(wrong.start()))
    return body.text.translate(str.maketrans("", "", _LAYOUT)).rstrip("*").replace("*", "X")
