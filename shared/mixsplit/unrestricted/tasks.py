"""The two kinds of task, and how a search is cut into them. A task carries all that it needs."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import tee
from typing import NamedTuple

import numpy as np

from mixsplit.errors import ExecutionError
from mixsplit.runtime.arrays import Ints
from mixsplit.runtime.execution import Executor
from mixsplit.runtime.messages import Message
from mixsplit.runtime.tasks import Task
from mixsplit.unrestricted.ladders import MAX_WEIGHT, Ladders
from mixsplit.unrestricted.patterns import BREAK_MASS, LIGHTEST_RESIDUE, mass_patterns
from mixsplit.unrestricted.proteome import MAX_PROTEIN_LENGTH, SHARD_LETTERS, Kind, Proteome
from mixsplit.unrestricted.tally import Hits, Tally, choose_floors, tally_proteins

BATCH_SPECTRA = 128
NULL_ALIGNMENTS = 4000
"""The floor lets at least about this many alignments of each ion type to the random proteins through."""
_MOST_LETTERS = SHARD_LETTERS + MAX_PROTEIN_LENGTH
_MOST_LADDERS = 1024
_MOST_READINGS = 2**16 - 1


class Searched(NamedTuple):
    """A batch's tallies. ``null`` is the histogram of the decoys and the padding."""

    targets: Tally
    decoys: Tally
    null: Ints


def floors_task(message: Message) -> Message:
    """Choose each ladder's floor on a sample of random residues."""
    with _checking():
        patterns, ladders, rate = *_unpack(message), float(message["rate"])
        if not 0 < rate <= 1:
            raise ValueError("the rate is out of range")
    return {"floors": choose_floors(patterns, ladders, rate)}


def align_task(message: Message) -> Message:
    """Align a batch of ladders to a shard of proteins."""
    with _checking():
        patterns, ladders = _unpack(message)
        floors = np.array(message["floors"], np.int64).reshape(len(ladders))
        if ((floors < 0) | (floors > MAX_WEIGHT)).any():
            raise ValueError("a floor is out of range")
    tally = tally_proteins(patterns, ladders, floors)
    return {"histogram": tally.histogram.astype(np.int32), "hits": tally.hits.arrays()}


def search_batches(
    batches: Iterable[Ladders], proteome: Proteome, executor: Executor, report: Callable[[int, float], None]
) -> Iterator[Searched]:
    """Yield each batch's result in order; ``report`` is told a batch's number and the share of it done."""
    shards, text = list(proteome.shards(SHARD_LETTERS)), proteome.text
    rate = NULL_ALIGNMENTS / proteome.random_letters

    def task(kind: str, ladders: Ladders, letters: bytes, label: str, **more: object) -> Task:
        message = {"ladders": ladders.arrays(), "letters": letters, "table": proteome.table, **more}
        return Task(kind, message, label=label)

    to_sample, to_align = tee(enumerate(batches, start=1))
    floors = executor.map(
        task("align_floors", ladders, proteome.sample, f"floors of batch {batch}", rate=rate)
        for batch, ladders in to_sample
    )
    replies = executor.map(
        task("align", ladders, text[start:stop], f"batch {batch}, protein shard {number}", **chosen)
        for (batch, ladders), chosen in zip(to_align, floors, strict=True)
        for number, (_, start, stop) in enumerate(shards)
    )
    sums: dict[Kind, Tally] = {}
    for number, reply in enumerate(replies):
        shard = shards[number % len(shards)]
        tally = Tally(reply["histogram"], Hits.checked(reply["hits"])).moved(shard.start)
        sums[shard.kind] = sums[shard.kind].plus(tally) if shard.kind in sums else tally
        report(number // len(shards), shard.stop / shards[-1].stop)
        if shard == shards[-1]:
            targets = sums.pop("target")
            yield Searched(targets, sums["decoy"], np.sum([part.histogram for part in sums.values()], axis=0))
            sums = {}


def _unpack(message: Message) -> tuple[Ints, Ladders]:
    ladders, table = Ladders.checked(message["ladders"]), np.array(message["table"], np.int64).reshape(256)
    ladders.check()
    letters = np.frombuffer(message["letters"], np.uint8)
    if len(ladders) > _MOST_LADDERS or np.diff(ladders.readings).max(initial=0) > _MOST_READINGS:
        raise ValueError("it has too many ladders or peaks")
    if not 0 < len(letters) <= _MOST_LETTERS:
        raise ValueError("it has no letters, or too many")
    if ((table < LIGHTEST_RESIDUE) | (table > BREAK_MASS)).any():
        raise ValueError("a residue's mass is out of range")
    return mass_patterns(letters, table), ladders


@contextmanager
def _checking() -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
        raise ExecutionError(f"an align task is malformed: {error}") from error
