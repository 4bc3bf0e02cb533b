"""What a search really used, as result files must state it."""

import math
from collections import Counter

import numpy as np

from mixsplit.chemistry.modifications import ModificationRule
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.experiment.experiment import accept_at
from mixsplit.formats.results.identifications import Search
from mixsplit.formats.results.openms_peptides import modification_rules
from mixsplit.formats.results.proteins import Proteins
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.manifest import Manifest
from mixsplit.results.census import FIRST, LATER, Census
from mixsplit.settings import parse_rules

FEATURES = tuple(
    str.split(
        "component score evidence mixgf_log10_p cosine projected_cosine gain dot_bias ion_current_share "
        "matched_peaks envelope"
    )
)


def describe(census: Census, proteins: Proteins) -> Search:
    """Return what was searched, and how. Of tolerances that differ between runs, it has the widest."""
    experiment = census.experiment
    settings, manifest = experiment.settings, experiment.manifest
    record = settings.record() | {"fragment_tolerance_used": ", ".join(map(str, experiment.tolerances))}
    if manifest.space.is_digested:
        fixed, variable = map(parse_rules, (settings.fixed_modifications, settings.variable_modifications))
        specificity = settings.specificity
        charges = settings.min_charge, settings.max_charge
    else:
        fixed, variable = _library_modifications(manifest)
        specificity = "none"
        # Libraries of earlier releases do not state their charges.
        stated = manifest.details.get("charges") or experiment.catalogue.entries.charge.tolist() or [0]
        charges = min(stated), max(stated)
    return Search(
        runs=experiment.paths,
        database=", ".join(manifest.sources),
        library_hash=manifest.hash,
        is_spectral=not manifest.space.is_digested,
        settings=record,
        fragment_tolerance=experiment.tolerances[-1],
        precursor_tolerance=_precursor_tolerance(census),
        enzyme=settings.enzyme,
        specificity=specificity,
        missed_cleavages=_most_missed(census, proteins)
        if specificity == "none"
        else settings.missed_cleavages,
        charges=charges,
        fixed=fixed,
        variable=variable,
        proteins=proteins,
        features=FEATURES,
        fdr=accept_at(settings),
    )


def _precursor_tolerance(census: Census) -> Tolerance:
    """Return how far in m/z a candidate could lie from the selected ion: in an open search, anywhere."""
    reach = max(run.windows.reach for run in census.runs)
    return Tolerance(da=math.ceil(10 * min(reach, census.experiment.manifest.mz_range[1]) - 1e-3) / 10)


def _most_missed(census: Census, proteins: Proteins) -> int:
    """Return the most missed cleavages of a peptide that was found, for a search that set no limit."""
    sequences = census.sequences(FIRST) | census.sequences(LATER)
    inner = (sum(cut.start() < len(one) for cut in proteins.cuts.finditer(one, 1)) for one in sequences)
    return max(inner, default=0)


def _library_modifications(
    manifest: Manifest,
) -> tuple[tuple[ModificationRule, ...], tuple[ModificationRule, ...]]:
    """Return the modifications that a library's targets bear at every such site, and the others."""
    sites, uses = Counter({"": manifest.targets}), Counter[ModificationRule]()
    residues = Alphabet.from_json(manifest.alphabet).residues
    for residue, count in zip(residues, np.array(manifest.residue_counts).tolist(), strict=True):
        sites[residue.sequence] += count
        uses.update(dict.fromkeys(modification_rules([residue]), count))
    fixed = tuple(rule for rule, count in uses.items() if count == sites[rule.residues] > 0)
    return fixed, tuple(rule for rule in uses if rule not in fixed)
