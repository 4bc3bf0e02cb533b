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
from mixsplit.engine.mixture.claims import Claimant, claim_ions, claim_library_peaks
from mixsplit.engine.mixture.describe import describe_ladder, describe_peaks
from mixsplit.engine.mixture.evidence import (
    DETECTED,
    ION_SITES,
    PREDICTED_DETECTED,
    PREDICTED_SPREAD,
    Candidate,
    Residual,
    detection_floor,
    empty_residual,
    fill_surprise,
    weigh,
)
from mixsplit.engine.mixture.matching import Matches
from mixsplit.engine.mixture.pairs import same_peptide
from mixsplit.engine.mixture.relatives import Sites, describe_relatives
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
_WEIGHED = np.dtype([(name, "f8") for name in ("evidence", "against", "scale", "fit")])


class Candidates(NamedTuple):
    """What is known of each spectrum's candidates. ``upstream`` has the slots that must come first, or -1."""

    matches: Matches
    pairs: Array
    precursors: Array
    upstream: Ints
    searched: Ints


class _Slots(NamedTuple):
    entry: Ints
    partners: Array
    precursors: Array


class _Pool(NamedTuple):
    fragments: Fragments
    sequences: Sequences
    ions: Array
    precursor_mz: Floats
    charge: Array
    is_decoy: Bools
    is_predicted: Bools
    intensity_spread: float
    max_peptides: int


class _Round(NamedTuple):
    """Room for one round. A spent slot is a chosen peptide, in any charge, or holds no entry."""

    is_spent: Bools
    slots: Ints
    scores: Floats
    weighed: Array
    prefixes: Floats
    steps: Floats
    residual: Residual


def choose_components(
    queries: Queries, pool: Entries, candidates: Candidates, parameters: Parameters
) -> tuple[Array, Array]:
    """Return the components of all spectra, and the owner of each peak.

    A first and a second component are always chosen if any candidate matches a peak, however poorly.
    """
    matches, upstream = candidates.matches, candidates.upstream
    rounds = max(parameters.max_peptides, upstream.shape[1])
    components = np.zeros((len(matches.entry), rounds), COMPONENT)
    components["slot"] = -1
    components["slot"][:, : upstream.shape[1]] = upstream
    components["is_upstream"] = components["slot"] >= 0
    components["spectrum"], components["rank"] = np.indices(components.shape)
    components["candidates"] = candidates.searched[:, None]
    owners = np.zeros(len(queries.mz), np.uint8)
    room = _Round(
        np.empty(matches.entry.shape[1], np.bool_),
        np.empty(CONTENDERS + 2, np.int64),
        np.empty(CONTENDERS + 2),
        np.empty(CONTENDERS + 2, _WEIGHED),
        np.empty(MAX_PEPTIDE_LENGTH + 1),
        np.empty(2 * ION_SITES),
        empty_residual(np.diff(queries.offsets).max(initial=0)),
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
        parameters.max_peptides,
    )
    _choose_all(queries, entries, candidates, room, components, owners)
    return components[components["slot"] >= 0], owners


@inlined
def _peaks_of(pool: _Pool, entry: int) -> tuple[Floats32, Floats32]:
    a, b = pool.fragments.offsets[entry], pool.fragments.offsets[entry + 1]
    return pool.fragments.mz[a:b], pool.fragments.weight[a:b]


@inlined
def _candidate(pool: _Pool, entry: int, partners: Array) -> Candidate:
    spread, detected = pool.intensity_spread, DETECTED
    if pool.is_predicted[entry]:
        spread, detected = PREDICTED_SPREAD, PREDICTED_DETECTED
    mz, weight = _peaks_of(pool, entry)
    return Candidate(mz, weight, pool.ions[pool.fragments.offsets[entry] :], partners, spread, detected)


@lean
def _pick_contenders(
    pool: _Pool, matches: Matches, spectrum: int, precursors: Array, usual: float, room: _Round
) -> None:
    """Set the first `CONTENDERS` slots to the candidates with the most surprise, or to -1."""
    for place in range(CONTENDERS):
        room.slots[place], room.scores[place] = -1, -np.inf
    for slot, entry in enumerate(matches.entry[spectrum]):
        if room.is_spent[slot]:
            continue
        earned, weight = np.float32(0), _peaks_of(pool, entry)[1]
        for theirs in matches.hit[spectrum, slot, : matches.hit_count[spectrum, slot]]:
            earned += weight[theirs] * room.residual.surprise[matches.peak[spectrum, slot, theirs]]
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
def _weigh_contenders(query: Queries, pool: _Pool, slots: _Slots, floor: float, room: _Round) -> int:
    """Weigh each distinct contender, and return the winner's place, or -1."""
    winner = -1
    for place, slot in enumerate(room.slots):
        room.scores[place] = -np.inf
        is_new = slot >= 0
        for earlier in room.slots[:place]:
            is_new &= earlier != slot
        if is_new:
            candidate, found = _candidate(pool, slots.entry[slot], slots.partners[slot]), room.weighed[place]
            weighed = weigh(query, room.residual, floor, candidate)
            found["evidence"], found["against"], found["scale"], found["fit"] = weighed
            room.scores[place] = found["evidence"] + slots.precursors[slot]["prior"]
            if room.scores[place] > (room.scores[winner] if winner >= 0 else -np.inf):
                winner = place
    return winner


@lean
def _weigh_rivals(pool: _Pool, slots: _Slots, owners: Array, room: _Round, component: Any) -> None:
    """Record what other contenders owe to the peaks that the winner has claimed, and its margin over them."""
    entries, partners, surprise = slots.entry, slots.partners, room.residual.surprise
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
            apart = pool.precursor_mz[entry] - pool.precursor_mz[chosen]
            isotopes = apart * pool.charge[chosen] / ISOTOPE_STEP
            if pool.charge[entry] == pool.charge[chosen] and abs(isotopes - np.rint(isotopes)) < 0.02:
                record = precursors[slot]
                record["prior"] = record["odds"] = 0
                record["envelope"] *= 0


@lean
def _record(query: Queries, pool: _Pool, slots: _Slots, owners: Array, room: _Round, component: Any) -> None:
    """Describe the winner, and let it claim its peaks."""
    entry, precursor = slots.entry[component["slot"]], slots.precursors[component["slot"]]
    component["precursor_error_ppm"] = precursor["error_ppm"]
    component["isotope_error"], component["prior"] = precursor["isotope"], precursor["prior"]
    component["precursor_odds"], component["envelope"] = precursor["odds"], precursor["envelope"]
    candidate = _candidate(pool, entry, slots.partners[component["slot"]])
    mz, weight, _, partners, _, _ = candidate
    residues = pool.sequences.residues[pool.sequences.offsets[entry] : pool.sequences.offsets[entry + 1]]
    prefixes, charge = room.prefixes[: len(residues) + 1], as_int(pool.charge[entry])
    fill_prefixes(residues, pool.sequences.masses, prefixes)
    describe_peaks(query, room.residual.level[: len(query.mz)], mz, weight, partners, component)
    describe_ladder(query, room.residual, prefixes, charge, component)
    scale, claimant = np.float64(component["scale"]), Claimant(component["rank"] + 1, owners)
    claim_library_peaks(query, candidate, scale, claimant)
    if len(residues) and len(weight):
        claim_ions(query, prefixes, charge, scale + 2 * np.log(weight[0]), claimant)
        describe_relatives(query, room.residual, candidate, Sites(prefixes, room.steps), owners, component)


@lean
def _choose_all(
    queries: Queries, pool: _Pool, candidates: Candidates, room: _Round, components: Array, all_owners: Array
) -> None:
    matches, pairs, residual = candidates.matches, candidates.pairs, room.residual
    for spectrum in range(len(components)):
        query = query_at(queries, spectrum)
        entries, precursors = matches.entry[spectrum], candidates.precursors[spectrum]
        slots = _Slots(entries, matches.peak[spectrum], precursors)
        owners = all_owners[queries.offsets[spectrum] : queries.offsets[spectrum + 1]]
        level, floor, go_on = residual.level[: len(owners)], detection_floor(query), True
        for slot, entry in enumerate(entries):
            room.is_spent[slot] = entry < 0
        for rank in range(components.shape[1]):
            component = components[spectrum, rank]
            if not (component["is_upstream"] or (go_on and rank < pool.max_peptides)):
                break
            for peak in range(len(level)):
                level[peak] = -np.inf if owners[peak] else query.level[peak]
            usual = fill_surprise(query, level, residual.rank, residual.surprise)

            _pick_contenders(pool, matches, spectrum, precursors, usual, room)
            for place, slot in enumerate((pairs[spectrum]["first"], pairs[spectrum]["second"])):
                room.slots[CONTENDERS + place] = slot if slot >= 0 and not room.is_spent[slot] else -1
            for place in range(len(room.slots) if component["is_upstream"] else 0):
                room.slots[place] = component["slot"]
            winner = _weigh_contenders(query, pool, slots, floor, room)
            if winner >= 0:
                component["slot"], found = room.slots[winner], room.weighed[winner]
                component["evidence"], component["against"] = found["evidence"], found["against"]
                component["scale"], component["fit"] = found["scale"], found["fit"]
            elif not component["is_upstream"]:
                break

            slot, score = component["slot"], room.scores[winner] if winner >= 0 else 0.0
            _record(query, pool, slots, owners, room, component)
            _retire(pool, entries, precursors, entries[slot], room.is_spent)
            _weigh_rivals(pool, slots, owners, room, component)
            odds = score - np.log(component["candidates"] + 1)
            go_on = rank == 0 or component["is_upstream"] != 0 or odds > GO_ON
