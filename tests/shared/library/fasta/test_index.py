"""The index holds the peptides that a plain digestion gives, with fair decoys, in any number of shards."""

import gzip
from collections import Counter
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest

import mixsplit
from mixsplit.chemistry.peptide import Peptide
from mixsplit.library.store import open_library, write_library
from mixsplit.settings import parse_rules
from tests.indexes import PLAIN, ions_of, make_index, random_proteins, sequences_of


def test_every_enzyme_cuts_as_in_openms(tmp_path):
    oms = pytest.importorskip("pyopenms")
    proteins, names = random_proteins(4, 150, letters="ACDDEEFGHKKLMNPPQRRSTVWY"), []
    oms.ProteaseDB().getAllNames(names)
    proteins["short"] = "ACDEFGHLMK"
    assert len(names) > 25
    for name in names:
        cutter, expected = oms.ProteaseDigestion(), set()
        cutter.setEnzyme(name)
        cutter.setMissedCleavages(0 if name == "no cleavage" else 2)
        for sequence in proteins.values():
            cutter.digest(oms.AASequence.fromString(sequence), pieces := [], 6, 14)
            expected |= {piece.toString() for piece in pieces}
        settings = {"missed_cleavages": 2, "max_length": 14, "clip_methionine": False, **PLAIN}
        index = make_index(tmp_path, proteins, enzyme=name.upper(), **settings)
        assert set(sequences_of(index)) == expected, name
        assert index.manifest.settings["enzyme"] == name


def test_a_digestion_worked_by_hand(tmp_path):
    proteins = {"A": "MSTVDEKPGFYRAAAINDEKGBGGGGR", "B": "WKAAALNDEKHH", "C": "GGAAALNDEK"}
    index = make_index(tmp_path, proteins, missed_cleavages=0, **PLAIN)
    assert sequences_of(index) == {
        "MSTVDEKPGFYR": ("A",),
        "STVDEKPGFYR": ("A",),
        "AAAINDEK": ("A", "B"),
        "GGAAALNDEK": ("C",),
    }
    assert sequences_of(index, is_decoy=True)["AEDNIAAK"] == ("DECOY_A", "DECOY_B")
    assert index.manifest.skipped == ["peptides left out for an ambiguous residue (B, J, X, Z): 1"]


def test_a_label_tells_i_from_l(tmp_path):
    index = make_index(tmp_path, {"A": "AAAINDEK", "B": "AAALNDEK"}, variable_modifications=["+7.017 (L)"])
    assert sequences_of(index) == {"AAAINDEK": ("A",), "AAALNDEK": ("B",)}


def plain_forms(sequence, fixed, variable, most, starts, ends):
    def by_site(texts):
        rules = parse_rules(texts)
        return [(site, rule.modification) for rule in rules for site in rule.sites(sequence, starts, ends)]

    for count in range(most + 1):
        for chosen in combinations(by_site(variable), count):
            if len(dict(chosen)) == count:
                yield Peptide(sequence, tuple(sorted((dict(by_site(fixed)) | dict(chosen)).items())))


@pytest.mark.parametrize(
    ("fixed", "variable", "most"),
    [
        (["Carbamidomethyl (C)"], ["Oxidation (M)"], 2),
        (
            ["TMT6plex (K)", "TMT6plex (N-term)"],
            ["Acetyl (Protein N-term)", "Acetyl (K)", "Phospho (STY)"],
            3,
        ),
        (
            [],
            ["Gln->pyro-Glu (N-term Q)", "Amidated (Protein C-term)", "Oxidation (M)", "Dioxidation (M)"],
            2,
        ),
        ([], ["Oxidation (M)"], 0),
    ],
)
def test_modified_forms_are_those_of_a_plain_listing(tmp_path, fixed, variable, most):
    pieces = ["MSCMTYMK", "QDMSECR", "AYSSTCK", "GMCDEFM"]
    index = make_index(
        tmp_path, {"A": "".join(pieces)}, missed_cleavages=0, clip_methionine=False, max_charge=2,
        fixed_modifications=fixed, variable_modifications=variable, max_variable_modifications=most,
    )  # fmt: skip
    expected = [
        form
        for place, piece in enumerate(pieces)
        for form in plain_forms(piece, fixed, variable, most, place == 0, place == 3)
    ]
    targets = [ion.peptide for ion in ions_of(index) if not ion.is_decoy]
    assert Counter(targets) == Counter(expected)
    assert index.manifest.targets == index.manifest.decoys == len(expected)


def test_charges_follow_the_basic_residues(tmp_path):
    index = make_index(tmp_path, {"A": "GASPVTDEFK", "B": "GHSHVHDEFYWK"}, min_charge=1)
    charges = {(ion.peptide.sequence, ion.charge) for ion in ions_of(index) if not ion.is_decoy}
    assert charges == {*product(["GASPVTDEFK"], (1, 2, 3)), *product(["GHSHVHDEFYWK"], (1, 2, 3, 4, 5))}


def test_decoys_mirror_the_targets_and_win_half_of_the_ties(tmp_path):
    proteins = {**random_proteins(60), "palindrome": "GASTVTSAK", "mirror": "GDEFYWK", "image": "GWYFEDK"}
    ions = ions_of(make_index(tmp_path, proteins))
    targets, decoys = ([ion for ion in ions if ion.is_decoy == kind] for kind in (False, True))

    def outline(ion):
        sequence, names = ion.peptide.sequence, tuple(name.removeprefix("DECOY_") for name in ion.proteins)
        return (
            sequence[0],
            sequence[-1],
            "".join(sorted(sequence)),
            ion.charge,
            round(ion.peptide.mass, 4),
            names,
        )

    assert Counter(map(outline, targets)) == Counter(map(outline, decoys))
    assert all(name.startswith("DECOY_") for ion in decoys for name in ion.proteins)
    folded = [{ion.peptide.sequence.replace("I", "L") for ion in kind} for kind in (targets, decoys)]
    assert not folded[0] & folded[1]
    comes_first = {outline(ion): ion.is_decoy for ion in reversed(ions)}
    assert 0.45 < np.mean(list(comes_first.values())) < 0.55


@pytest.mark.parametrize("apart", [False, True])
def test_a_fasta_keeps_its_own_decoys_and_a_second_file_gets_new_ones(tmp_path, apart):
    proteins, extra = random_proteins(5), {"X": "GASTVDEFK"}
    backwards = {f"rev_{name}": sequence[::-1] for name, sequence in proteins.items()}
    packed = tmp_path / "extra.fasta.gz"
    packed.write_bytes(gzip.compress(b">X\nGASTVDEFK\n"))
    files = [proteins, backwards] if apart else [proteins | backwards]
    index = make_index(tmp_path, *files, packed)
    assert sequences_of(index) == sequences_of(make_index(tmp_path, proteins | extra))
    assert {name for names in sequences_of(index, True).values() for name in names} == {*backwards, "DECOY_X"}


def test_shards_hold_the_same_ions_in_the_same_order(tmp_path):
    proteins = random_proteins(20)
    whole, cut = (make_index(tmp_path, proteins, shards=count) for count in (1, 7))
    assert (whole.hash, ions_of(whole)) == (cut.hash, ions_of(cut))
    assert whole.hash != make_index(tmp_path, proteins, seed=2).hash
    mz = whole.shard(0).without_peaks(whole.shard(0).rows_between(0, np.inf)).precursor_mz
    assert mz == pytest.approx([ion.peptide.mz(ion.charge) for ion in ions_of(whole)], abs=1e-6)
    assert cut.shard(3).size < whole.shard(0).size / 4
    assert len(ions_of(make_index(tmp_path, {"A": "GASTVDEFK"}, shards=9))) == 4


def test_the_first_stored_format_still_opens():
    index = open_library(Path(__file__).with_name("format-1.mixlib"))
    targets = {(i.peptide.proforma, i.charge, i.proteins) for i in ions_of(index) if not i.is_decoy}
    forms = [("GASC[Carbamidomethyl]DEFK", ("A", "B")), ("TVMYWNR", ("A",)), ("TVM[Oxidation]YWNR", ("A",))]
    assert targets == {(form, charge, names) for form, names in forms for charge in (2, 3)}
    assert set(sequences_of(index, is_decoy=True)) == {"GFEDCSAK", "TNWYMVR"}


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [("residues", 200, "unknown residue"), ("origin", 10**6, "unknown protein"), ("mass", np.nan, "rising")],
)
def test_a_shard_that_would_mislead_a_kernel_is_refused(tmp_path, name, value, cause):
    index = make_index(tmp_path, random_proteins(2))
    arrays = {name: values for table in index.shard(0).part(0) for name, values in table.arrays().items()}
    arrays[name] = np.full_like(arrays[name], value)
    write_library(tmp_path / "bad.mixlib", index.manifest, index.manifest.shards, lambda _: arrays)
    with pytest.raises(mixsplit.InputError, match=f"shard 0.*{cause}"):
        open_library(tmp_path / "bad.mixlib").shard(0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"enzyme": "tripsin"}, "enzyme: 'tripsin' is none of .*Lys-C"),
        ({"min_length": 20, "max_length": 10}, "min length: 20 is above max length, 10"),
        ({"min_charge": 6}, "min charge: 6 is above"),
        ({"variable_modifications": ["Oxidation"]}, "needs a site"),
        ({"fixed_modifications": ["Methyl (K)", "Acetyl (K)"]}, "claim the same site"),
        ({"fixed_modifications": ["-100 (G)"]}, "without mass"),
        ({"fixed_modifications": ["+9000 (GASTVDEFK)"]}, "a peptide of over"),
        ({"min_length": 30}, "0.fasta: gives no target peptide of 30 to 45 residues with Trypsin"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, settings, message):
    with pytest.raises(mixsplit.MixSplitError, match=message):
        make_index(tmp_path, {"A": "GASTVDEFK"}, **settings)
    assert not list(tmp_path.glob("*.mixlib"))


def test_an_explosion_of_forms_is_refused_before_it_is_listed(tmp_path):
    many = {"variable_modifications": ["Phospho (STY)", "Acetyl (STY)"], "max_variable_modifications": 10}
    with pytest.raises(mixsplit.SettingsError, match="more than an index can hold"):
        make_index(tmp_path, {"A": "STY" * 14 + "K"}, **many)
