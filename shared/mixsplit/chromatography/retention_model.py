"""A peptide's retention from its residues: a linear model of terms that one pass over the sequence gives.

The terms are the composition, alone and times the length and the summed hydrophobicity; the residues at both
ends; pairs of residues up to two turns of a helix apart; and the count of each modification.
"""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import Peptide
from mixsplit.library.alphabet import LETTERS, Alphabet
from mixsplit.runtime.arrays import Array, Floats, Ints
from mixsplit.runtime.compiled import kernel, lean

PRIOR_FILE = Path(__file__).with_name("retention_prior.json")
MOST_MODIFICATIONS = 32
"""The commonest ones get a term each; all others share one."""
MODIFICATION_PENALTY = 0.1
"""A modification may move a peptide by three times the model's error, until matches show what it does."""
_KINDS, _REACH, _NEAR = len(LETTERS), 8, 4

# Each block of terms has its size and its ridge penalty, in the order in which `_fill` writes them.
_BLOCKS = {
    "constant": (1, 1e-6),
    "composition": (_KINDS, 1.0),
    "composition by length": (_KINDS, 10.0),
    "composition by hydrophobicity": (_KINDS, 30.0),
    "two residues at each end": (4 * _KINDS, 10.0),
    "hydrophobicity near each end": (2 * _NEAR, 1.0),
    "bends in length and hydrophobicity": (7, 0.3),
    "hydrophobic pairs": (_REACH, 3.0),
    "basic before and after hydrophobic": (2 * _NEAR, 5.0),
    "helix-forming pairs": (_NEAR, 20.0),
}
PENALTIES = np.concatenate([np.full(size, penalty) for size, penalty in _BLOCKS.values()])
IS_BEND = np.concatenate([np.full(size, name.startswith("bends")) for name, (size, _) in _BLOCKS.items()])
SEQUENCE_TERMS = len(PENALTIES)


class Peptides(NamedTuple):
    """Peptides as a ragged array of an alphabet's residue numbers."""

    offsets: Ints
    residues: Array


class Traits(NamedTuple):
    """What the terms are made of, for each residue of an alphabet."""

    letter: Ints
    hydrophobicity: Floats
    basicity: Floats
    helicity: Floats
    modifications: Floats  # a row for each residue: how often it has each modification that has a term


@dataclass(frozen=True, eq=False)
class SequenceModel:
    """The hydrophobicity of each of `LETTERS`, and the weights of all terms but the modifications'."""

    hydrophobicity: Floats
    weights: Floats


@cache
def prior() -> SequenceModel:
    """Return the built-in model of reversed-phase retention, as `scripts/fit_retention.py` wrote it."""
    stored = json.loads(PRIOR_FILE.read_text(encoding="utf-8"))
    weights = np.concatenate([stored["weights"][block] for block in _BLOCKS])
    return SequenceModel(np.array([stored["hydrophobicity"][letter] for letter in LETTERS]), weights)


def to_json(model: SequenceModel) -> dict[str, object]:
    """Return a model as `prior` reads it."""
    blocks = np.split(model.weights.round(5), np.cumsum([size for size, _ in _BLOCKS.values()])[:-1])
    return {
        "hydrophobicity": dict(zip(LETTERS, model.hydrophobicity.tolist(), strict=True)),
        "weights": {name: block.tolist() for name, block in zip(_BLOCKS, blocks, strict=True)},
    }


def traits_of(alphabet: Alphabet, hydrophobicity: Floats, seen: Array) -> Traits:
    """Return an alphabet's traits, with terms for the commonest modifications of the ``seen`` residues."""
    counts: Counter[tuple[str, float]] = Counter()
    for residue, count in zip(alphabet.residues, np.bincount(seen).tolist(), strict=False):
        counts.update(dict.fromkeys(_modifications(residue), count))
    terms = {key: term for term, (key, _) in enumerate((+counts).most_common(MOST_MODIFICATIONS))}
    modifications = np.zeros((len(alphabet.residues), len(terms) + 1))
    for code, residue in enumerate(alphabet.residues):
        for key in _modifications(residue):
            modifications[code, terms.get(key, -1)] += 1
    letter = np.array([LETTERS.index(residue.sequence) for residue in alphabet.residues])

    def among(letters: bytes) -> Floats:
        return np.isin(alphabet.letters, list(letters)).astype(np.float64)

    helicity = among(b"AELMQKR") - among(b"GP")
    return Traits(letter, hydrophobicity[letter], among(b"KRH"), helicity, modifications)


def _modifications(residue: Peptide) -> Iterator[tuple[str, float]]:
    """Yield the place and mass of each modification; a terminal one is the same on any residue."""
    for site, modification in residue.modifications:
        yield {-1: "N-terminus", 1: "C-terminus"}.get(site, residue.sequence), round(modification.mass, 2)


def terms_of(peptides: Peptides, traits: Traits) -> Floats:
    """Return a row of terms for each peptide: `SEQUENCE_TERMS` of them, and then the modifications'."""
    terms = np.empty((len(peptides.offsets) - 1, SEQUENCE_TERMS + traits.modifications.shape[1]))
    _fill_all(peptides, traits, terms)
    return terms


def fit_model(peptides: Peptides, times: Floats, alphabet: Alphabet) -> SequenceModel:
    """Fit a model with no prior. Hydrophobicity is what each residue adds in a model of composition alone."""
    terms = terms_of(peptides, traits_of(alphabet, np.zeros(_KINDS), peptides.residues))
    plain = np.column_stack([terms[:, : 1 + _KINDS], np.log(np.diff(peptides.offsets).clip(1))])
    added = robust_ridge(plain, times, np.diag(PENALTIES[: 2 + _KINDS].clip(max=1)))[1:-1]
    hydrophobicity = (added / np.abs(added).max()).round(3)
    terms = terms_of(peptides, traits_of(alphabet, hydrophobicity, peptides.residues))
    penalty = np.diag(np.r_[PENALTIES, np.full(terms.shape[1] - SEQUENCE_TERMS, MODIFICATION_PENALTY)])
    return SequenceModel(hydrophobicity, robust_ridge(terms, times, penalty)[:SEQUENCE_TERMS])


def robust_ridge(terms: Floats, values: Floats, penalty: Floats, rounds: int = 4) -> Floats:
    """Return the weights w that minimise Huber's loss of ``values - terms @ w``, plus ``w @ penalty @ w``."""
    trust = np.ones(len(values))
    for _ in range(rounds):
        trusted = terms.T * trust
        weights = np.linalg.solve(trusted @ terms + penalty, trusted @ values)
        trust = huber_trust(values - terms @ weights)
    return np.asarray(weights, np.float64)


def huber_trust(residuals: Floats) -> Floats:
    """Return the weights with which least squares minimises Huber's loss."""
    misses = np.abs(residuals).clip(1e-12)
    return np.asarray(np.minimum(1.5 * np.median(misses) / misses, 1.0))


def predict(model: SequenceModel, peptides: Peptides, alphabet: Alphabet) -> Floats:
    """Return each peptide's retention on the model's own scale, as if it had no modification."""
    traits = traits_of(alphabet, model.hydrophobicity, np.empty(0, np.int64))
    weights = np.r_[model.weights, 0.0][None]
    return weighed(peptides, traits, weights, np.zeros(len(peptides.offsets) - 1, np.int64))


@kernel
def weighed(peptides: Peptides, traits: Traits, weights: Floats, choice: Ints) -> Floats:
    """Return the sum of each peptide's terms, weighted by the row of ``weights`` that ``choice`` names."""
    sums, terms = np.empty(len(choice)), np.empty(weights.shape[1])
    for row in range(len(choice)):
        _fill(peptides.residues[peptides.offsets[row] : peptides.offsets[row + 1]], traits, terms)
        total = 0.0
        for term in range(len(terms)):
            total += terms[term] * weights[choice[row], term]
        sums[row] = total
    return sums


@kernel
def _fill_all(peptides: Peptides, traits: Traits, terms: Floats) -> None:
    for row in range(len(terms)):
        _fill(peptides.residues[peptides.offsets[row] : peptides.offsets[row + 1]], traits, terms[row])


@lean
def _fill(peptide: Array, traits: Traits, terms: Floats) -> None:
    """Write one peptide's terms, in the order of `_BLOCKS`."""
    letter, oily, basic, helical, modifications = traits
    length, total = len(peptide), 0.0
    for term in range(len(terms)):
        terms[term] = 0.0
    for residue in peptide:
        total += oily[residue]
        if residue >= _KINDS:
            for term in range(modifications.shape[1]):
                terms[SEQUENCE_TERMS + term] += modifications[residue, term]
    size, strength = np.log(max(length, 1) / 14), total / 1.5  # both about zero for a tryptic peptide
    terms[0] = 1.0
    for residue in peptide:
        terms[1 + letter[residue]] += 1.0
        terms[1 + _KINDS + letter[residue]] += size
        terms[1 + 2 * _KINDS + letter[residue]] += strength
    at = 1 + 3 * _KINDS
    for depth in range(min(length, 2)):
        terms[at + depth * _KINDS + letter[peptide[depth]]] = 1.0
        terms[at + (2 + depth) * _KINDS + letter[peptide[length - 1 - depth]]] = 1.0
    at += 4 * _KINDS
    for depth in range(min(length, _NEAR)):
        terms[at + depth] = oily[peptide[depth]]
        terms[at + _NEAR + depth] = oily[peptide[length - 1 - depth]]
    at += 2 * _NEAR
    level = np.tanh(strength)
    bends = size, size**2, level, level * size, level**2 * size, np.tanh(strength - 1), np.tanh(strength + 1)
    for term in range(len(bends)):
        terms[at + term] = bends[term]
    at += len(bends)
    for gap in range(_REACH):
        terms[at + gap] = _paired(peptide, oily, oily, gap + 1)
    at += _REACH
    for gap in range(_NEAR):
        terms[at + gap] = _paired(peptide, basic, oily, gap + 1)
        terms[at + _NEAR + gap] = _paired(peptide, oily, basic, gap + 1)
        terms[at + 2 * _NEAR + gap] = _paired(peptide, helical, helical, gap + 1)


@lean
def _paired(peptide: Array, first: Floats, second: Floats, distance: int) -> float:
    """Return the sum, over all residues this far apart, of one's trait times the other's."""
    total = 0.0
    for site in range(len(peptide) - distance):
        total += first[peptide[site]] * second[peptide[site + distance]]
    return total
