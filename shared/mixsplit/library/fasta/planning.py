"""The size of an index, estimated from a sample before anything is listed, and its cut into parts by mass."""

import logging
import shutil
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from mixsplit.chemistry import limits
from mixsplit.errors import OutputError, SettingsError
from mixsplit.library.fasta.cleavage import BEYOND_ANY_MASS, Cleavage, Stretches, occurrences
from mixsplit.library.fasta.forms import FEWER_PEPTIDES, Choices, count_forms
from mixsplit.runtime.arrays import Bools

log = logging.getLogger(__name__)

PART_PEPTIDES = 2_000_000
"""About so many modified peptides, decoys included, are in memory at a time."""
_SAMPLED_STARTS = 50_000
_BYTES_BESIDE_RESIDUES = 21
_WORTH_SAYING = 10**9


@dataclass(frozen=True, eq=False)
class Plan:
    """The range of nominal mass of each part, and the occurrences that are ``expected`` in it.

    ``peptides`` counts repeats too, so it is high for a file that has many. ``bytes`` is for one shard.
    """

    ranges: list[tuple[int, int]]
    expected: list[int]
    peptides: float
    bytes: float
    sample: Stretches


def plan_index(cleavage: Cleavage, needs_decoy: Bools, choices: Choices, most: int) -> Plan:
    """Return the plan for peptides with up to ``most`` variable modifications, or refuse too many."""
    step = len(cleavage.text) // _SAMPLED_STARTS + 1
    sample = occurrences(cleavage, (0, BEYOND_ANY_MASS), step=step)
    forms = float(step) * count_forms(sample.stretches, choices, most) * (1 + needs_decoy[sample.protein])
    if (total := forms.sum()) > limits.MAX_INDEXED_PEPTIDES:
        cause = f"these settings give about {_rounded(total)} peptides, more than an index can hold"
        raise SettingsError(f"{cause} ({limits.MAX_INDEXED_PEPTIDES:,}); {FEWER_PEPTIDES}")
    up_to, parts = np.bincount(sample.mass, forms).cumsum(), int(total // PART_PEPTIDES) + 1
    edges = np.unique([0, *np.searchsorted(up_to, np.arange(1, parts) * total / parts) + 1, BEYOND_ANY_MASS])
    return Plan(
        ranges=list(pairwise(edges.tolist())),
        expected=(step * np.histogram(sample.mass, edges)[0]).tolist(),
        peptides=total,
        bytes=float(forms @ sample.stretches.length + total * _BYTES_BESIDE_RESIDUES),
        sample=sample.stretches,
    )


def check_room(plan: Plan, copies: float, folder: Path) -> None:
    """Say how much disk a large index needs, and refuse one of which not even half would fit."""
    needed, free = plan.bytes * copies, shutil.disk_usage(folder).free
    size = f"index of up to {_rounded(plan.peptides)} peptides needs up to {needed / 1e9:.1f} GB of disk"
    if needed > 2 * free:
        advice = "a search builds it in TMPDIR, and `mixsplit library build` wherever it is told"
        raise OutputError(folder, f"has {free / 1e9:.1f} GB free, but an {size}; {advice}")
    if needed > min(_WORTH_SAYING, free):
        level = logging.WARNING if needed > free else logging.INFO
        log.log(level, "An %s; %s has %.1f GB free.", size, folder, free / 1e9)


def _rounded(count: float) -> str:
    return f"{float(f'{count:.2g}'):,.0f}"
