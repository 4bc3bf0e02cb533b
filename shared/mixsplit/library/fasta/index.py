"""Building a FASTA index: digest, add decoys and modifications, choose charges, store."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mixsplit.chemistry.peptide import PROTON
from mixsplit.errors import EmptyInputError
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import DECOY_PREFIX, protein_columns
from mixsplit.library.fasta.digestion import Digest, digest
from mixsplit.library.fasta.forms import Forms, modified_forms, residue_choices
from mixsplit.library.fasta.proteome import I_AS_L, Proteome, read_proteome
from mixsplit.library.intensities import IS_BASIC
from mixsplit.library.manifest import PEPTIDES, Manifest, ShardInfo
from mixsplit.library.peptide_shard import Ions, Origins, Peptides, list_ions
from mixsplit.library.shards import cut_shards
from mixsplit.library.store import Library, content_hash, write_library
from mixsplit.runtime.arrays import Array, Ints
from mixsplit.runtime.compiled import lean
from mixsplit.runtime.paths import StrPath
from mixsplit.runtime.progress import Progress
from mixsplit.runtime.skips import Skips
from mixsplit.runtime.tables import take_ragged
from mixsplit.settings import LibrarySettings, parse_rules
from mixsplit.version import __version__

LOWEST_MZ = 200.0
_RESIDUES_PER_EXTRA_PROTON = 20


def build_index(
    fasta: Sequence[Path], output: StrPath, settings: LibrarySettings, progress: Progress
) -> Library:
    """Store the peptide ions of some FASTA files, with decoys, as a library."""
    fixed, variable = parse_rules(settings.fixed_modifications), parse_rules(settings.variable_modifications)
    alphabet, skips = Alphabet(), Skips()
    choices = residue_choices(fixed, variable, alphabet)
    progress("Digesting proteins", 0, None)
    proteome = read_proteome(fasta, skips)
    # A label on one of the two is what tells I from L.
    tells_apart = any(("I" in rule.residues) != ("L" in rule.residues) for rule in (*fixed, *variable))
    found = digest(
        proteome, settings, np.arange(256, dtype=np.uint8) if tells_apart else I_AS_L, settings.seed
    )
    origins, origin = _origins(proteome, found)

    progress("Listing peptides", 0, None)
    most = settings.max_variable_modifications
    forms = modified_forms(found.peptides, choices, most, alphabet.masses, settings.seed)
    charges, residue_counts = np.zeros(len(forms.mass), np.uint8), np.zeros(len(alphabet.residues), np.int64)
    is_basic = IS_BASIC[alphabet.letters]
    _choose_charges(forms, is_basic, settings.min_charge, settings.max_charge, charges, residue_counts)
    peptides = Peptides(forms.mass, charges, origin[forms.peptide], forms.offsets, forms.residues)
    ions = list_ions(peptides)
    decoys = int(np.bitwise_count(charges[origins.is_decoy[peptides.origin]]).sum(dtype=np.int64))
    if decoys == len(ions.charge):
        lengths = f"{settings.min_length} to {settings.max_length} residues"
        raise EmptyInputError(fasta[0], f"gives no target peptide of {lengths} with {settings.enzyme}")

    manifest = Manifest(
        kind=PEPTIDES,
        hash=content_hash(alphabet.to_json(), [*peptides.arrays().values(), *origins.arrays().values()]),
        entries_read=len(set(proteome.accessions)),
        entries_skipped=skips.total,
        skipped=[*skips.lines(), *_remarks(proteome, found)],
        targets=len(ions.charge) - decoys,
        decoys=decoys,
        alphabet=alphabet.to_json(),
        residue_counts=residue_counts.tolist(),
        mz_range=ions.precursor_mz[[0, -1]].tolist(),
        sources=[path.name for path in fasta],
        settings={"seed": settings.seed, "shards": settings.shards, **settings.digestion()},
        built_by=__version__,
        details={
            "target_proteins": proteome.records(~proteome.is_decoy),
            "decoy_proteins": proteome.records(proteome.is_decoy),
            "target_sequences": int((~found.is_decoy).sum()),
            "decoy_sequences": int(found.is_decoy.sum()),
        },
    )
    progress("Writing the index", 0, None)
    shards = cut_shards(ions.precursor_mz, settings.shards)
    manifest = write_library(
        output, manifest, shards, lambda info: {**_part(peptides, ions, info).arrays(), **origins.arrays()}
    )
    return Library(Path(output), manifest)


def _remarks(proteome: Proteome, found: Digest) -> Iterator[str]:
    if proteome.is_decoy.any() and (lacking := proteome.records(proteome.needs_decoy)):
        yield f"proteins given new decoys, as their file's own are too few: {lacking:,}"
    if found.ambiguous:
        yield f"peptides left out for an ambiguous residue (B, J, X, Z): {found.ambiguous:,}"


def _origins(proteome: Proteome, found: Digest) -> tuple[Origins, Array]:
    """Return the distinct lists of accessions, and the list of each peptide."""
    pairs = np.sort(found.found.astype(np.int64) << 32 | found.found_in)
    pairs = pairs[np.diff(pairs, prepend=-1) != 0]
    bounds = np.flatnonzero(np.diff(pairs >> 32, prepend=-1, append=-1))
    proteins = pairs & 2**32 - 1
    origin = proteins[bounds[:-1]].astype(np.uint32)
    numbers: dict[tuple[int, ...], int] = {(protein,): protein for protein in range(len(proteome.accessions))}
    shared = np.flatnonzero(np.diff(bounds) > 1)
    for peptide, start, stop in zip(
        shared.tolist(), bounds[shared].tolist(), bounds[shared + 1].tolist(), strict=True
    ):
        origin[peptide] = numbers.setdefault(tuple(proteins[start:stop].tolist()), len(numbers))
    lists = [list(dict.fromkeys(proteome.accessions[protein] for protein in members)) for members in numbers]
    is_decoy = proteome.is_decoy[[members[0] for members in numbers]]
    if len(found.targets):
        is_decoy = np.r_[is_decoy, np.ones(len(lists), np.bool_)]
        origin = np.r_[origin, origin[found.targets] + len(lists)]
        lists += [[DECOY_PREFIX + name for name in names] for names in lists]
    return Origins.of(is_decoy=is_decoy, **protein_columns(lists)), origin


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


def _part(peptides: Peptides, ions: Ions, info: ShardInfo) -> Peptides:
    """Return the peptides that have an ion in a shard, listing only those ions."""
    if info.stop - info.first == len(ions.charge):
        return peptides
    ours = slice(info.first, info.stop)
    charges = np.zeros(len(peptides), np.uint8)
    np.add.at(charges, ions.peptide[ours], np.uint8(1) << ions.charge[ours] - 1)
    rows = np.flatnonzero(charges)
    sequences = take_ragged(peptides.residue_offsets, peptides.residues, rows)
    return Peptides(peptides.mass[rows], charges[rows], peptides.origin[rows], *sequences)
