"""Protein groups and their picked q-values.

A group's score is that of its best peptide. A target group and the decoy group of the same proteins
compete, and only the better one is counted, so a large protein's many chances to match cancel out.
Where groups are too few for that to show an FDR, many sure peptides can show it: see `shared_errors`.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixsplit.confidence.fdr import best_of_groups, q_values
from mixsplit.confidence.tally import Tally
from mixsplit.formats.fasta import is_decoy_accession
from mixsplit.runtime.arrays import Bools, Floats, Ints

NO_GROUP = -1
_SEPARATORS = re.compile(r"[_\-:|#.]+")


@dataclass(frozen=True, eq=False)
class ProteinGroups:
    """Groups of proteins that the peptides do not tell apart, the best first.

    ``of_match`` is the group that explains each match, or `NO_GROUP` if its peptide names no protein.
    """

    members: list[tuple[str, ...]]
    is_decoy: Bools
    q_value: Floats
    of_match: Ints

    @property
    def match_q_values(self) -> Floats:
        """The q-value of each match's group, or NaN."""
        return np.asarray(np.r_[self.q_value, np.nan][self.of_match])


def protein_groups(
    proteins: Sequence[tuple[str, ...]],
    scores: Floats,
    is_decoy: Bools,
    is_credible: Bools,
    peptide: Ints | None = None,
) -> ProteinGroups:
    """Group the accessions of all matches, decoys and failures included; higher scores are better.

    Matches are taken from the best down. One that no group explains founds a group, so a shared peptide
    never counts twice. A credible one that only some members explain releases the others, which then need
    a peptide of their own. ``peptide`` has a number that the matches of one peptide share.

    >>> names = [("A", "B"), ("A",), ("A", "C"), ("B",), ()]
    >>> groups = protein_groups(names, np.arange(5.0, 0, -1), np.zeros(5, bool), np.ones(5, bool))
    >>> groups.members, groups.of_match.tolist()
    ([('A',), ('B',)], [0, 0, 0, 1, -1])
    """
    members: list[tuple[str, ...]] = []
    founders: list[int] = []
    group_of: dict[tuple[str, bool], int] = {}
    of_match, kinds = np.full(len(scores), NO_GROUP), is_decoy.tolist()
    for row in np.argsort(-scores, kind="stable").tolist():
        names, kind = proteins[row], kinds[row]
        if not names:
            continue
        of_match[row] = group = min(group_of.get((name, kind), len(members)) for name in names)
        if group == len(members):
            members.append(names)
            founders.append(row)
            group_of.update({(name, kind): group for name in names})
        elif is_credible[row] and (released := set(members[group]) - set(names)):
            members[group] = tuple(name for name in members[group] if name not in released)
            for name in released:
                del group_of[name, kind]
    errors = None if peptide is None else shared_errors(of_match, scores, is_decoy, peptide)
    q = picked_q_values(members, scores[founders], is_decoy[founders], errors)
    return ProteinGroups(members, is_decoy[founders], q, of_match)


def shared_errors(of_match: Ints, scores: Floats, is_decoy: Bools, peptide: Ints) -> Floats:
    """Return, for each group, the expected number of wrong groups that are as well supported; at most 1.

    If U wrong peptides reach the score of a group's j-th best, they can give only U / j groups that many.
    The least such ratio is Simes's statistic, which needs no correction for the choice of j.
    """
    rows, _ = best_of_groups(scores, peptide)
    tally = Tally.of(scores[rows], is_decoy[rows])
    rows = rows[(of_match[rows] != NO_GROUP) & (tally.wrong(scores[rows]) <= 1)]
    rows = rows[np.lexsort((-scores[rows], of_match[rows]))]
    group, errors = of_match[rows], np.ones(of_match.max(initial=NO_GROUP) + 1)
    place = np.arange(len(rows)) - np.searchsorted(group, group)
    np.minimum.at(errors, group, tally.wrong(scores[rows]) / (place + 1))
    return errors


def picked_q_values(
    members: Sequence[tuple[str, ...]], scores: Floats, is_decoy: Bools, errors: Floats | None = None
) -> Floats:
    """Return each group's q-value; it is 1 for the loser of a target and its decoy. A decoy wins a tie.

    Groups whose `shared_errors` are below 1 are also ranked by those, which then replace the 1 of ``D + 1``.
    """
    stems = [{_stem(name) for name in names} for names in members]
    taken: dict[bool, set[tuple[str, ...]]] = {False: set(), True: set()}
    is_picked = np.zeros(len(scores), np.bool_)
    for group in np.lexsort((~is_decoy, -scores)).tolist():
        kind = bool(is_decoy[group])
        if stems[group].isdisjoint(taken[not kind]):
            is_picked[group] = True
            taken[kind] |= stems[group]
    q = np.ones(len(scores))
    q[is_picked] = q_values(scores[is_picked], is_decoy[is_picked])
    if errors is not None:
        sure = is_picked & (errors < 1)
        q[sure] = np.minimum(q[sure], q_values(-errors[sure], is_decoy[sure], errors[sure]))
    return q


def _stem(accession: str) -> tuple[str, ...]:
    """Return what a protein's accession has in common with its decoy's."""
    words = _SEPARATORS.split(accession)
    return tuple(word for word in words if word and not is_decoy_accession(f"{word}_")) or (accession,)
