"""Choosing a spectrum's components one after another, each on the peaks that those before it leave.

In each round the contenders are M-SPLIT's best pair and the candidates with the most surprise on the
residual. The one with the most evidence wins and claims its peaks.
"""

from typing import Any, NamedTuple

import numpy as np

from mixsplit.chemistry.fragments import fill_prefixes
from mixsplit.chemistry.limits import MAX_PEPTIDE_LENGTH
from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.engine.findings import COMPONENT
from mixsplit.engine.mixture.claims import claim_ions, claim_library_peaks
from mixsplit.engine.mixture.describe import describe_ladder, describe_peaks
from mixsplit.engine.mixture.evidence import (
    DETECTED,
    PREDICTED_DETECTED,
    PREDICTED_SPREAD,
    Residual,
    detection_floor,
    empty_residual,
    fill_surprise,
    weigh,
)
from mixsplit.engine.mixture.matching import Matches
from mixsplit.engine.mixture.pairs import same_peptide
from mixsplit.engine.parameters import Parameters
from mixsplit.library.entries import Entries, Fragments, Sequences
from mixsplit.runtime.arrays import Array, Bools, Floats, Floats32, Ints
from mixsplit.runtime.compiled import as_int, inlined, lean
from mixsplit.spectra.queries import Queries, query_at

CONTENDERS = 6
GO_ON = 0.0
"""A further component is sought while the last one's log-odds, less log(candidates), exceed this."""
_PRIOR_IN_SURPRISE = 0.25
_OUTCLASSED = 0.2
"""A candidate with less than this part of the greatest surprise is no contender."""


class _Pool(NamedTuple):
    fragments: Fragments
    sequences: Sequences
    ions: Array
    precursor_mz: Floats
    charge: Array
    is_decoy: Bools
    is_predicted: Bools
    intensity_spread: float


class _Round(NamedTuple):
    """Room for one round. A spent slot is a chosen peptide, in any charge, or holds no entry."""

    is_spent: Bools
    slots: Ints
    scores: Floats
    weighed: Floats
    prefixes: Floats


def choose_components(
    queries: Queries, pool: Entries, matches: Matches, pairs: Array, precursors: Array, upstream: Ints,
    searched: Ints, parameters: Parameters,
) -> tuple[Array, Array]:  # fmt: skip
    """Return the components of all spectra, and the owner of each peak.

    ``upstream`` holds, for each spectrum, the slots that must come first, padded with -1. A first and a
    second component are always chosen if any candidate matches a peak, however poorly.
    """
    rounds = max(parameters.max_peptides, upstream.shape[1])
    components = np.zeros((len(matches.entry), rounds), COMPONENT)
    components["slot"] = -1
    components["slot"][:, : upstream.shape[1]] = upstream
    components["is_upstream"] = components["slot"] >= 0
    components["spectrum"], components["rank"] = np.indices(components.shape)
    components["candidates"] = searched[:, None]
    owners = np.zeros(len(queries.mz), np.uint8)
    room = _Round(
        np.empty(matches.entry.shape[1], np.bool_),
        np.empty(CONTENDERS + 2, np.int64),
        np.empty(CONTENDERS + 2),
        np.empty((CONTENDERS + 2, 4)),
        np.empty(MAX_PEPTIDE_LENGTH + 1),
    )
    entries = _Pool(
        pool.fragments,
        pool.sequences(parameters.residue_masses),
        pool.peak_ion,
        pool.precursor_mz,
        pool.charge,
        pool.is_decoy,
        pool.replicates == 0,
        parameters.intensity_spread,
    )
    residual = empty_residual(np.diff(queries.offsets).max(initial=0))
    _choose_all(
        queries,
        entries,
        matches,
        pairs,
        precursors,
        parameters.max_peptides,
        residual,
        room,
        components,
        owners,
    )
    return components[components["slot"] >= 0], owners


@inlined
def _peaks_of(pool: _Pool, entry: int) -> tuple[Floats32, Floats32]:
    a, b = pool.fragments.offsets[entry], pool.fragments.offsets[entry + 1]
    return pool.fragments.mz[a:b], pool.fragments.weight[a:b]


@lean
def _pick_contenders(
    pool: _Pool, matches: Matches, spectrum: int, precursors: Array, surprise: Floats32, usual: float,
    room: _Round,
) -> None:  # fmt: skip
    """Set the first `CONTENDERS` slots to the candidates with the most surprise, or to -1."""
    for place in range(CONTENDERS):
        room.slots[place], room.scores[place] = -1, -np.inf
    for slot, entry in enumerate(matches.entry[spectrum]):
        if room.is_spent[slot]:
            continue
        earned, weight = np.float32(0), _peaks_of(pool, entry)[1]
        for theirs in matches.hit[spectrum, slot, : matches.hit_count[spectrum, slot]]:
            earned += weight[theirs] * surprise[matches.peak[spectrum, slot, theirs]]
        expected = usual * matches.weight_sum[spectrum, slot]
        score = earned - expected + _PRIOR_IN_SURPRISE * precursors[slot]["prior"]
        place = CONTENDERS
        while earned > 0 and place > 0 and score > room.scores[place - 1]:
            place -= 1
            room.slots[place + 1], room.scores[place + 1] = room.slots[place], room.scores[place]
            room.slots[place], room.scores[place] = slot, score
    for place in range(1, CONTENDERS):
        if room.scores[0] > 0 and room.scores[place] < _OUTCLASSED * room.scores[0]:
            room.slots[place] = -1


@lean
def _weigh_contenders(
    query: Queries, pool: _Pool, entries: Ints, partners: Array, precursors: Array, residual: Residual,
    floor: float, room: _Round,
) -> int:  # fmt: skip
    """Weigh each distinct contender, and return the winner's place, or -1."""
    winner = -1
    for place, slot in enumerate(room.slots):
        room.scores[place] = -np.inf
        is_new = slot >= 0
        for earlier in room.slots[:place]:
            is_new &= earlier != slot
        if is_new:
            mz, weight = _peaks_of(pool, entries[slot])
            spread, detected = pool.intensity_spread, DETECTED
            if pool.is_predicted[entries[slot]]:
                spread, detected = PREDICTED_SPREAD, PREDICTED_DETECTED
            evidence, against, scale, fit = weigh(
                query,
                residual,
                floor,
                mz,
                weight,
                pool.ions[pool.fragments.offsets[entries[slot]] :],
                partners[slot],
                spread,
                detected,
            )
            room.weighed[place, 3] = fit
            room.weighed[place, 0], room.weighed[place, 1], room.weighed[place, 2] = evidence, against, scale
            room.scores[place] = evidence + precursors[slot]["prior"]
            if room.scores[place] > (room.scores[winner] if winner >= 0 else -np.inf):
                winner = place
    return winner


@lean
def _weigh_rivals(
    pool: _Pool,
    entries: Ints,
    partners: Array,
    surprise: Floats32,
    owners: Array,
    room: _Round,
    component: Any,
) -> None:
    """Record what other contenders owe to the peaks that the winner has claimed, and its margin over them."""
    score = component["margin"] = component["evidence"] + component["prior"]
    for place, slot in enumerate(room.slots):
        if room.scores[place] > 0 and slot != component["slot"]:
            earned = lost = 0.0
            for theirs, weight in enumerate(_peaks_of(pool, entries[slot])[1]):
                ours = partners[slot, theirs]
                earned += weight * surprise[ours]
                lost += weight * surprise[ours] if ours >= 0 and owners[ours] else 0.0
            owed = room.scores[place] * lost / earned
            if not room.is_spent[slot]:
                component["margin"] = min(component["margin"], score - owed)
            if not pool.is_decoy[entries[slot]]:
                component["target_rival"] = max(component["target_rival"], owed)


@lean
def _retire(pool: _Pool, entries: Ints, precursors: Array, chosen: int, is_spent: Bools) -> None:
    """Rule out the chosen peptide's other entries, and take from its isobars the precursor it explains."""
    for slot, entry in enumerate(entries):
        if not is_spent[slot]:
            is_spent[slot] = same_peptide(pool.sequences, entry, chosen)
            isotopes = (
                (pool.precursor_mz[entry] - pool.precursor_mz[chosen]) * pool.charge[chosen] / ISOTOPE_STEP
            )
            if pool.charge[entry] == pool.charge[chosen] and abs(isotopes - np.rint(isotopes)) < 0.02:
                record = precursors[slot]
                record["prior"] = record["odds"] = 0
                record["envelope"] *= 0


@lean
def _record(
    query: Queries, pool: _Pool, entry: int, partners: Array, precursor: Any, residual: Residual,
    prefixes: Floats, owners: Array, component: Any,
) -> None:  # fmt: skip
    """Describe the winner, and let it claim its peaks."""
    component["precursor_error_ppm"], component["isotope_error"] = (
        precursor["error_ppm"],
        precursor["isotope"],
    )
    component["precursor_odds"], component["envelope"] = precursor["odds"], precursor["envelope"]
    component["prior"] = precursor["prior"]
    mz, weight = _peaks_of(pool, entry)
    residues = pool.sequences.residues[pool.sequences.offsets[entry] : pool.sequences.offsets[entry + 1]]
    fill_prefixes(residues, pool.sequences.masses, prefixes)
    prefixes, charge = prefixes[: len(residues) + 1], as_int(pool.charge[entry])
    describe_peaks(query, residual.level[: len(query.mz)], mz, weight, partners, component)
    describe_ladder(query, residual, prefixes, charge, component)
    scale, owner = np.float64(component["scale"]), component["rank"] + 1
    claim_library_peaks(
        query, mz, weight, pool.ions[pool.fragments.offsets[entry] :], partners, scale, owner, owners
    )
    if len(residues) and len(weight):
        claim_ions(query, prefixes, charge, scale + 2 * np.log(weight[0]), owner, owners)


@lean
def _choose_all(
    queries: Queries, pool: _Pool, matches: Matches, pairs: Array, all_precursors: Array, max_peptides: int,
    residual: Residual, room: _Round, components: Array, all_owners: Array,
) -> None:  # fmt: skip
    for spectrum in range(len(components)):
        query = query_at(queries, spectrum)
        entries, partners, precursors = (
            matches.entry[spectrum],
            matches.peak[spectrum],
            all_precursors[spectrum],
        )
        owners = all_owners[queries.offsets[spectrum] : queries.offsets[spectrum + 1]]
        level, floor, go_on = residual.level[: len(owners)], detection_floor(query), True
        for slot, entry in enumerate(entries):
            room.is_spent[slot] = entry < 0
        for rank in range(components.shape[1]):
            component = components[spectrum, rank]
            if not (component["is_upstream"] or (go_on and rank < max_peptides)):
                break
            for peak in range(len(level)):
                level[peak] = -np.inf if owners[peak] else query.level[peak]
            usual = fill_surprise(query, level, residual.rank, residual.surprise)

            _pick_contenders(pool, matches, spectrum, precursors, residual.surprise, usual, room)
            for place, slot in enumerate((pairs[spectrum]["first"], pairs[spectrum]["second"])):
                room.slots[CONTENDERS + place] = slot if slot >= 0 and not room.is_spent[slot] else -1
            for place in range(len(room.slots) if component["is_upstream"] else 0):
                room.slots[place] = component["slot"]
            winner = _weigh_contenders(query, pool, entries, partners, precursors, residual, floor, room)
            if winner >= 0:
                component["slot"] = room.slots[winner]
                component["evidence"], component["against"], component["scale"], component["fit"] = (
                    room.weighed[winner]
                )
            elif not component["is_upstream"]:
                break

            slot, score = component["slot"], room.scores[winner] if winner >= 0 else 0.0
            _record(
                query,
                pool,
                entries[slot],
                partners[slot],
                precursors[slot],
                residual,
                room.prefixes,
                owners,
                component,
            )
            _retire(pool, entries, precursors, entries[slot], room.is_spent)
            _weigh_rivals(pool, entries, partners, residual.surprise, owners, room, component)
            go_on = (
                rank == 0
                or component["is_upstream"] != 0
                or score - np.log(component["candidates"] + 1) > GO_ON
            )
