"""Building a FASTA index, one range of mass at a time: digest, add decoys and modifications, store."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mixsplit.chemistry.peptide import PROTON
from mixsplit.errors import EmptyInputError
from mixsplit.library.alphabet import LETTERS, Alphabet
from mixsplit.library.fasta.cleavage import Occurrences, Stretches, cleavage_of, occurrences
from mixsplit.library.fasta.cutting import ion_mz, ions_below, part_between, shard_edges
from mixsplit.library.fasta.digestion import digest
from mixsplit.library.fasta.forms import INSIDE, Choices, Forms, modified_forms, residue_choices
from mixsplit.library.fasta.origins import Names, names_of, origins_of
from mixsplit.library.fasta.planning import Plan, check_room, plan_index
from mixsplit.library.fasta.proteome import I_AS_L, Proteome, read_proteome
from mixsplit.library.intensities import IS_BASIC
from mixsplit.library.manifest import FORMAT_WITH_PARTS, PEPTIDES, Manifest, ShardInfo
from mixsplit.library.peptide_shard import Part, Peptides, part_prefix
from mixsplit.library.store import Library, content_hash, library_writer
from mixsplit.runtime.arrays import Array, Floats, Ints
from mixsplit.runtime.compiled import lean
from mixsplit.runtime.paths import StrPath
from mixsplit.runtime.progress import Progress
from mixsplit.runtime.skips import Skips
from mixsplit.settings import LibrarySettings, parse_rules
from mixsplit.version import __version__

LOWEST_MZ = 200.0
_RESIDUES_PER_EXTRA_PROTON = 20


@dataclass(eq=False)
class _Totals:
    """What the manifest says of all parts. ``sequences`` and ``ions`` count targets, then decoys."""

    residues: Ints
    sequences: Ints = field(default_factory=lambda: np.zeros(2, np.int64))
    ions: Floats = field(default_factory=lambda: np.zeros(2))
    mz_range: tuple[float, float] = (np.inf, -np.inf)
    ambiguous: int = 0
    hashes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _Recipe:
    """How occurrences become a part. Letters that ``fold`` maps to one count as equal."""

    proteome: Proteome
    names: Names
    settings: LibrarySettings
    alphabet: Alphabet
    choices: Choices
    fold: Array

    def part(self, found: Occurrences, totals: _Totals) -> Part:
        """Return the distinct peptides among some occurrences, in all their forms and with decoys."""
        distinct = digest(found, self.proteome, self.fold, self.settings.seed)
        origins, origin = origins_of(distinct, self.names)
        forms, charges = self.forms(
            distinct.peptides, self.settings.max_variable_modifications, totals.residues
        )
        peptides = Peptides(forms.mass, charges, origin[forms.peptide], forms.offsets, forms.residues)
        mz = ion_mz(forms.mass, charges)
        totals.sequences += np.bincount(distinct.is_decoy, minlength=2)
        totals.ions += np.bincount(origins.is_decoy[peptides.origin], np.bitwise_count(charges), 2)
        totals.mz_range = mz.min(initial=totals.mz_range[0]), mz.max(initial=totals.mz_range[1])
        totals.ambiguous += found.ambiguous
        totals.hashes.append(content_hash("", [*peptides.arrays().values(), *origins.arrays().values()]))
        return Part(peptides, origins)

    def forms(self, peptides: Stretches, most: int, residue_counts: Ints) -> tuple[Forms, Array]:
        """Return the forms with at most so many variable modifications, and their charges; count residues."""
        settings, is_basic = self.settings, IS_BASIC[self.alphabet.letters]
        forms = modified_forms(peptides, self.choices, most, self.alphabet.masses, settings.seed)
        charges = np.zeros(len(forms.mass), np.uint8)
        _choose_charges(forms, is_basic, settings.min_charge, settings.max_charge, charges, residue_counts)
        return forms, charges

    def edges(self, plan: Plan) -> tuple[Floats, float]:
        """Return the `shard_edges`, and about how many shards a peptide is in."""
        if self.settings.shards == 1:
            return shard_edges(np.empty(0), 1), 1.0
        forms, charges = self.forms(plan.sample, 0, np.zeros(len(self.alphabet.residues), np.int64))
        mz = np.sort(ion_mz(forms.mass, charges))
        edges = shard_edges(mz, self.settings.shards)
        held = np.diff(np.searchsorted(mz, edges[:, [0, -1]])).sum()
        return edges, min(held / max(len(charges), 1), self.settings.shards)


def build_index(
    fasta: Sequence[Path], output: StrPath, settings: LibrarySettings, progress: Progress
) -> Library:
    """Store the peptide ions of some FASTA files, with decoys, as a library."""
    fixed, variable = parse_rules(settings.fixed_modifications), parse_rules(settings.variable_modifications)
    alphabet, skips = Alphabet(), Skips()
    choices = residue_choices(fixed, variable, alphabet)
    progress("Reading proteins", 0, None)
    proteome = read_proteome(fasta, skips)
    # A label on one of the two is what tells I from L.
    tells_apart = any(("I" in rule.residues) != ("L" in rule.residues) for rule in (*fixed, *variable))
    fold = np.arange(256, dtype=np.uint8) if tells_apart else I_AS_L
    recipe = _Recipe(proteome, names_of(proteome), settings, alphabet, choices, fold)

    letter_masses, letters = np.zeros(256), list(LETTERS.encode())
    letter_masses[letters] = alphabet.masses[choices.residue[INSIDE, letters, 0]]
    cleavage = cleavage_of(proteome, settings, letter_masses)
    plan = plan_index(cleavage, proteome.needs_decoy, choices, settings.max_variable_modifications)
    edges, copies = recipe.edges(plan)
    check_room(plan, copies, Path(output).parent)

    totals, rows = _Totals(np.zeros(len(alphabet.residues), np.int64)), np.zeros(edges.shape, np.int64)
    with library_writer(output) as writer:
        for number, (masses, expected) in enumerate(zip(plan.ranges, plan.expected, strict=True)):
            progress("Digesting proteins, by ranges of mass", number, len(plan.ranges))
            part = recipe.part(occurrences(cleavage, masses, expected), totals)
            rows += ions_below(part.peptides, edges)
            for shard, (low, *_, high) in enumerate(edges):
                for table in part_between(part, low, high):
                    writer.add(
                        shard, {part_prefix(number) + name: one for name, one in table.arrays().items()}
                    )
        if not totals.ions[0]:
            lengths = f"{settings.min_length} to {settings.max_length} residues"
            raise EmptyInputError(fasta[0], f"gives no target peptide of {lengths} with {settings.enzyme}")
        lows = [float(totals.mz_range[0]), *edges[1:, 1].tolist()]
        shards = [ShardInfo(low, *ours.tolist()) for low, ours in zip(lows, rows, strict=True)]
        manifest = writer.finish(_manifest(recipe, totals, fasta, skips), shards)
    return Library(Path(output), manifest)


def _manifest(recipe: _Recipe, totals: _Totals, fasta: Sequence[Path], skips: Skips) -> Manifest:
    proteome, settings, alphabet = recipe.proteome, recipe.settings, recipe.alphabet.to_json()
    return Manifest(
        format_version=FORMAT_WITH_PARTS,
        kind=PEPTIDES,
        hash=content_hash([alphabet, totals.hashes], []),
        entries_read=len(set(proteome.accessions)),
        entries_skipped=skips.total,
        skipped=[*skips.lines(), *_remarks(proteome, totals.ambiguous)],
        targets=int(totals.ions[0]),
        decoys=int(totals.ions[1]),
        alphabet=alphabet,
        residue_counts=totals.residues.tolist(),
        mz_range=list(map(float, totals.mz_range)),
        sources=[path.name for path in fasta],
        settings={"seed": settings.seed, "shards": settings.shards, **settings.digestion()},
        built_by=__version__,
        details={
            "target_proteins": proteome.records(~proteome.is_decoy),
            "decoy_proteins": proteome.records(proteome.is_decoy),
            "target_sequences": int(totals.sequences[0]),
            "decoy_sequences": int(totals.sequences[1]),
        },
    )


def _remarks(proteome: Proteome, ambiguous: int) -> Iterator[str]:
    if proteome.is_decoy.any() and (lacking := proteome.records(proteome.needs_decoy)):
        yield f"proteins given new decoys, as their file's own are too few: {lacking:,}"
    if ambiguous:
        yield f"peptides left out for an ambiguous residue (B, J, X, Z): {ambiguous:,}"


@lean
def _choose_charges(
    forms: Forms, is_basic: Array, lowest: int, highest: int, charges: Array, counts: Ints
) -> None:
    """List the charges that each peptide can hold, and count the residues.

    That is a proton on the N-terminus and on each basic residue, one more, and more again on a long chain.
    """
    for form, mass in enumerate(forms.mass):
        residues = forms.residues[forms.offsets[form] : forms.offsets[form + 1]]
        protons = 2 + len(residues) // _RESIDUES_PER_EXTRA_PROTON
        for residue in residues:
            protons += is_basic[residue]
            counts[residue] += 1
        for charge in range(lowest, min(max(protons, lowest), highest) + 1):
            if mass / charge + PROTON >= LOWEST_MZ:
                charges[form] |= 1 << charge - 1
