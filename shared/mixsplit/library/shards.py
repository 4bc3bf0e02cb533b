"""Shards: how a library is cut by precursor m/z, and what the engine asks of one piece."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mixsplit.library.entries import Entries, Fragments
from mixsplit.library.manifest import SHARD_MARGIN, Manifest, ShardInfo
from mixsplit.runtime.arrays import Array, Floats, Ints

SEVERAL_SHARDS = -1


class Shard(Protocol):
    """A source of candidates. ``info.first`` plus one of its rows orders that among all shards' rows."""

    @property
    def info(self) -> ShardInfo:
        """Where it lies in its library."""

    @property
    def size(self) -> int:
        """The number of its entries."""

    @property
    def residue_kinds(self) -> int:
        """The size of its library's alphabet."""

    @property
    def table(self) -> Entries:
        """The entries whose spectra it stores; none, if it predicts them."""

    def rows_between(self, low: float, high: float) -> Ints:
        """Return the rising rows from one precursor m/z up to another."""

    def entries(self, rows: Ints, intensity_model: Floats) -> Entries:
        """Return some rows in full; a shard without spectra predicts their peaks."""


@dataclass(frozen=True)
class SpectrumShard:
    """A shard of library spectra, in rising precursor m/z."""

    info: ShardInfo
    table: Entries
    residue_kinds: int

    @property
    def precursor_mz(self) -> Floats:
        """The precursor m/z of each row."""
        return self.table.precursor_mz

    @property
    def size(self) -> int:
        """The number of its entries."""
        return len(self.table)

    def rows_between(self, low: float, high: float) -> Ints:
        """Return the rising rows from one precursor m/z up to another."""
        return np.arange(*np.searchsorted(self.precursor_mz, [low, high]))

    def fragments(self, start: int, stop: int) -> Fragments:
        """Return the peaks of a range of rows."""
        return Fragments(
            self.table.peak_offsets[start : stop + 1], self.table.peak_mz, self.table.peak_weight
        )

    def entries(self, rows: Ints, intensity_model: Floats) -> Entries:
        """Return some rows in full."""
        return self.table.take(rows)


def stored_arrays(entries: Entries) -> dict[str, Array]:
    """Return the columns that a library of spectra stores."""
    return {name: values for name, values in entries.arrays().items() if name != "unspecific_ends"}


def open_spectra(manifest: Manifest, number: int, arrays: Mapping[str, Array]) -> Shard:
    """Return the shard that has these arrays; raise ValueError on any that would lead a kernel astray."""
    stored = dict(arrays)
    table = Entries.checked({**stored, "unspecific_ends": np.zeros_like(stored.get("charge", []), np.uint8)})
    table.check(len(manifest.alphabet))
    return SpectrumShard(manifest.shards[number], table, len(manifest.alphabet))


def window_rows(shard: SpectrumShard, low: Floats, high: Floats, own_rows_only: bool) -> tuple[Ints, Ints]:
    """Return the range of a shard's rows that lies in each m/z window."""
    info = shard.info
    first, stop = (info.first_own, info.stop_own) if own_rows_only else (info.first, info.stop)
    starts = np.searchsorted(shard.precursor_mz, low).clip(first - info.first, stop - info.first)
    return starts, np.searchsorted(shard.precursor_mz, high, "right").clip(starts, stop - info.first)


def row_blocks(starts: Ints, stops: Ints, size: int) -> Iterator[tuple[int, int, Ints, Ints]]:
    """Cover ranges of rows with blocks. Yield each block's bounds, and each range's part of it."""
    position = 0
    while (pending := (stops > position) & (stops > starts)).any():
        position = max(position, int(starts[pending].min()))
        end = int(stops[pending & (starts < position + size)].max().clip(max=position + size))
        yield position, end, starts.clip(position, end) - position, stops.clip(position, end) - position
        position = end


def cut_shards(precursor_mz: Floats, count: int) -> list[ShardInfo]:
    """Cut rows in rising m/z into ``count`` ranges of about equal size; equal m/z stay together."""
    lows = precursor_mz[np.arange(count) * len(precursor_mz) // count]
    own = [*np.searchsorted(precursor_mz, lows).tolist(), len(precursor_mz)]
    firsts = np.searchsorted(precursor_mz, lows - SHARD_MARGIN).tolist()
    stops = [*np.searchsorted(precursor_mz, lows[1:] + SHARD_MARGIN, "right").tolist(), len(precursor_mz)]
    return [ShardInfo(float(lows[n]), firsts[n], own[n], own[n + 1], stops[n]) for n in range(count)]


def shard_ranges(manifest: Manifest) -> tuple[Floats, Floats]:
    """Return the m/z from which, and up to which, each shard answers; the outer ones have no end."""
    borders = [shard.low_mz for shard in manifest.shards[1:]]
    return np.array([-np.inf, *borders]), np.array([*borders, np.inf])


def route(manifest: Manifest, low: Floats, high: Floats) -> Ints:
    """Return the shard that holds all of each m/z window, or `SEVERAL_SHARDS`."""
    starts, ends = shard_ranges(manifest)
    shard = np.searchsorted(starts - manifest.margin, low, "right") - 1
    return np.where(high <= ends[shard] + manifest.margin, shard, SEVERAL_SHARDS)
