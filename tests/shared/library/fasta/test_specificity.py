"""Any digestion, in parts by mass: against a plain listing, and whatever the parts and the shards."""

import logging
import re
import shutil
from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import mixsplit
from mixsplit.chemistry import limits
from mixsplit.engine.findings import Findings
from mixsplit.engine.tasks import Batch, search_batch
from mixsplit.library import peptide_shard
from mixsplit.library.entries import Entries
from mixsplit.library.fasta import planning
from mixsplit.library.intensities import prior_intensities
from mixsplit.library.store import open_library
from mixsplit.run.loading import spectra_table
from mixsplit.spectra.spectrum import Peaks, Spectrum
from tests.engine_support import parameters
from tests.indexes import PLAIN, ions_of, make_index, random_proteins

PROTEINS = random_proteins(6, 50, letters="AACDEEFGHKKLLMNPQRRSTVWY")
PROTEINS |= {"M": "M" + PROTEINS["P0"][7:31] + "X" + PROTEINS["P1"][:20], "copy": PROTEINS["P2"]}


def plain_digest(wanted_ends, missed):
    """Return each peptide's accessions, and the fewest unspecific ends with which it occurs."""
    found = {}
    for name, protein in PROTEINS.items():
        cuts = {0, len(protein)} | {site.end() for site in re.finditer("[KRX](?!P)", protein)}
        for start, stop in combinations(range(len(protein) + 1), 2):
            ends = (start in cuts or protein[:start] == "M") + (stop in cuts)
            is_cut = ends >= wanted_ends and sum(start < cut < stop for cut in cuts) <= missed
            if is_cut and 6 <= stop - start <= 14 and "X" not in (peptide := protein[start:stop]):
                names, unspecific = found.get(peptide, ((), 2))
                found[peptide] = tuple(dict.fromkeys((*names, name))), min(unspecific, 2 - ends)
    return found


@pytest.mark.parametrize("part_size", [40, 10**6])
@pytest.mark.parametrize(("specificity", "ends", "missed"), [("full", 2, 1), ("semi", 1, 1), ("none", 0, 99)])
def test_the_peptides_are_those_of_a_plain_listing(
    tmp_path, monkeypatch, specificity, ends, missed, part_size
):
    monkeypatch.setattr(planning, "PART_PEPTIDES", part_size)
    index = make_index(tmp_path, PROTEINS, specificity=specificity, max_length=14, max_charge=2, **PLAIN)
    ions, expected = ions_of(index), plain_digest(ends, missed)
    targets = [(i.peptide.sequence, (i.proteins, i.unspecific_ends)) for i in ions if not i.is_decoy]
    assert sorted(targets) == sorted(expected.items())
    assert (len(index.shard(0).mass_ranges) > 1) == (part_size == 40)
    assert index.manifest.targets == index.manifest.details["target_sequences"] == len(expected)
    assert Counter(i.unspecific_ends for i in ions if i.is_decoy) == Counter(n for _, n in expected.values())


def test_parts_and_shards_change_no_ion(tmp_path, monkeypatch):
    settings = {"specificity": "semi", "variable_modifications": ["Oxidation (M)", "-17 (N-term Q)"]}
    whole = make_index(tmp_path, PROTEINS, **settings)
    monkeypatch.setattr(planning, "PART_PEPTIDES", 300)
    monkeypatch.setattr(peptide_shard, "_MAPPED_PARTS", 1)
    parted, cut = (make_index(tmp_path, PROTEINS, shards=count, **settings) for count in (1, 4))
    assert Counter(ions_of(parted)) == Counter(ions_of(whole))
    assert (parted.hash, ions_of(parted)) == (cut.hash, ions_of(cut))
    for name in ("targets", "decoys", "mz_range", "residue_counts", "details", "skipped"):
        assert getattr(parted.manifest, name) == getattr(whole.manifest, name)


def test_an_index_that_is_replaced_while_in_use_is_not_read(tmp_path, monkeypatch):
    monkeypatch.setattr(peptide_shard, "_MAPPED_PARTS", 0)
    index, other = make_index(tmp_path, PROTEINS), make_index(tmp_path, random_proteins(3))
    shard = index.shard(0)
    other.path.replace(index.path)
    with pytest.raises(mixsplit.InputError, match="changed while in use"):
        shard.part(0)


def test_the_estimate_is_close_and_comes_before_any_digestion(tmp_path, monkeypatch, caplog):
    proteins, settings = random_proteins(100, 200), {"specificity": "none", "min_length": 8, "max_length": 9}
    monkeypatch.setattr(planning, "_SAMPLED_STARTS", 3000)
    monkeypatch.setattr(planning, "_WORTH_SAYING", 0)
    with caplog.at_level(logging.INFO):
        index = make_index(tmp_path, proteins, **settings)
    said = int(re.search(r"up to ([\d,]+) peptides needs up to 0.0 GB", caplog.text)[1].replace(",", ""))
    assert said == pytest.approx(len(index.shard(0).part(0).peptides), rel=0.05)

    monkeypatch.setattr("mixsplit.library.fasta.index.digest", None)
    usage = shutil.disk_usage(tmp_path)._replace(free=index.path.stat().st_size // 3)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(mixsplit.MixSplitError, match=r"GB free, but an index of up to .* TMPDIR"):
        make_index(tmp_path, proteins, **settings)
    monkeypatch.setattr(limits, "MAX_INDEXED_PEPTIDES", 50_000)
    with pytest.raises(mixsplit.SettingsError, match=rf"about {said:,} peptides, more than .* \(50,000\)"):
        make_index(tmp_path, proteins, **settings)


def test_the_second_stored_format_still_opens():
    """It is a semi-specific index of GASCDEFKTVMYWNR, with 7 or 8 residues, in two shards of two parts."""
    index = open_library(Path(__file__).with_name("format-2.mixlib"))
    targets = {(i.peptide.sequence, i.unspecific_ends) for i in ions_of(index) if not i.is_decoy}
    specific = {("GASCDEFK", 0), ("TVMYWNR", 0)}
    assert targets == {*specific, ("GASCDEF", 1), ("ASCDEFK", 1), ("KTVMYWNR", 1)}
    assert (index.manifest.format_version, index.shard_count, len(index.shard(1).mass_ranges)) == (2, 2, 2)
    assert np.sum([ion.is_decoy for ion in ions_of(index)]) == index.manifest.decoys > 0


def test_only_specific_peptides_gain_their_odds_be_they_targets_or_decoys(tmp_path):
    index = make_index(tmp_path, PROTEINS, specificity="semi", max_length=9, **PLAIN)
    shard = index.shard(0)
    planted = shard.entries(shard.rows_between(400, 450), prior_intensities())
    spectra = []
    for row in range(len(planted)):
        one = planted.slice(row, row + 1)
        order = np.argsort(one.peak_mz)
        spectra.append(
            Spectrum("", row, Peaks(one.peak_mz[order], one.peak_weight[order]), one.precursor_mz[0])
        )
    chosen = parameters("20ppm", mixgf="off", max_peptides=1, specific_odds=2.0)
    batch = Batch(spectra_table(spectra, 1.0, 100), chosen, Entries.of(), np.empty(0, int))
    found = Findings.from_message(search_batch(batch.to_message(), shard))
    kinds = zip(found.entries.is_decoy, found.entries.unspecific_ends, found.components["prior"], strict=True)
    assert set(kinds) == {(False, 0, 2.0), (True, 0, 2.0), (False, 1, 0.0), (True, 1, 0.0)}
