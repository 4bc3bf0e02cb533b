"""The features that rescoring weighs. None of them knows whether a component is a decoy."""

import numpy as np

from mixsplit.chemistry.modifications import modification_named
from mixsplit.confidence.rescoring import damped
from mixsplit.engine.findings import log_odds
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries
from mixsplit.runtime.arrays import Array, Floats, Ints
from mixsplit.settings import DigestionSettings, parse_rules


def _finite(column: Array) -> Floats:
    values = column.astype(np.float64)
    return values if np.isfinite(values).all() else np.nan_to_num(values)


def mixgf_odds(components: Array) -> Floats:
    """Return ``-ln`` of MixGF's probability times the number of candidates; a skipped one counts as p = 1."""
    surprise = -np.log(10) * _finite(components["mixgf_log10_p"])
    return np.asarray(surprise - np.log(components["candidates"] + 1.0))


def fixed_score(components: Array) -> Floats:
    """Return the score that needs no training: the library's evidence and MixGF's, added."""
    return log_odds(components) + mixgf_odds(components)


def component_features(components: Array) -> dict[str, Floats]:
    """Return the features by name, all finite.

    Cosine, projected cosine and dot bias are the three that M-SPLIT's low-complexity filter weighs.
    """

    def field(name: str) -> Floats:
        return _finite(components[name])

    library, mixgf = log_odds(components), mixgf_odds(components)
    return {
        "fixed_score": damped(library + mixgf),
        "log_odds": damped(library),
        "mixgf_odds": damped(mixgf),
        "margin": damped(field("margin")),
        "fit": damped(field("fit")),
        "against": damped(field("against")),
        "cosine": field("cosine"),
        "projected_cosine": field("projected_cosine"),
        "dot_bias": field("dot_bias"),
        "log_matched_peaks": np.log1p(field("matched_peaks")),
        "matched_weight": field("matched_weight"),
        "shared_weight": field("shared_weight"),
        "residual_share": np.sqrt(field("residual_share")),
        "fragment_error": field("fragment_error"),
        "coverage": field("coverage"),
        "log_longest_ladder": np.log1p(field("longest_ladder")),
        "weaker_series": np.sqrt(field("weaker_series")),
        "precursor_odds": field("precursor_odds"),
        "envelope": np.square(field("envelope") ** 2),
        "changed_residue": damped(field("changed_residue")),
        "changed_charge": damped(field("changed_charge")),
        "shifted_series": damped(field("shifted_series")),
        "unlisted_ions": field("unlisted_ions"),
    }


def entry_features(entries: Entries) -> dict[str, Floats]:
    """Return the features that all matches of an entry share."""
    return {
        "log_length": np.log(entries.lengths.clip(1)),
        "high_charge": (entries.charge > 2).astype(np.float64),
    }


def digestion_features(
    entries: Entries, alphabet: Alphabet, settings: DigestionSettings
) -> dict[str, Floats]:
    """Return what makes some of a FASTA file's ions likelier than others; a decoy has its target's values."""
    variable = {rule.modification for rule in parse_rules(settings.variable_modifications)}
    if modification_named("Ammonia-loss") in variable:
        variable.add(modification_named("Pyro-carbamidomethyl"))
    changes = np.array([sum(change in variable for _, change in r.modifications) for r in alphabet.residues])

    def total(values: Array) -> Floats:
        sums: Floats = np.r_[0.0, np.cumsum(values[entries.residues])]
        return np.diff(sums[entries.residue_offsets])

    strong, weak = (total(np.isin(alphabet.letters, list(letters))) for letters in (b"KR", b"H"))
    return {
        "variable_modifications": total(changes),
        "lysines_and_arginines": strong.clip(max=3),
        "odd_charge": np.abs(entries.charge - 1 - strong - weak).clip(max=2),
        "unspecific_ends": entries.unspecific_ends.astype(np.float64),
    }


def peptide_groups(entries: Entries, letters: Array) -> Ints:
    """Return a number that all forms of a peptide share with their shuffles: a hash of the composition."""
    codes = np.random.default_rng(0).integers(2**40, size=256)
    codes[ord("I")] = codes[ord("L")]
    sums: Ints = np.r_[0, np.cumsum(codes[letters][entries.residues])]
    return np.diff(sums[entries.residue_offsets])
