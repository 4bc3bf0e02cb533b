"""The sweep against a full scan, and the intensity model against a planted one."""

from unittest.mock import patch

import numpy as np
import pytest
from scipy.stats import t

from mixsplit.chemistry.fragments import ion_label
from mixsplit.chemistry.peptide import ISOTOPE_STEP, PROTON, WATER, Peptide
from mixsplit.engine.mixture import clues, fasta_filter
from mixsplit.engine.mixture.fasta_filter import filter_peptides
from mixsplit.engine.mixture.filter import merge_shortlists
from mixsplit.engine.mixture.precursors import envelope_cosine, envelope_odds, survey_reach
from mixsplit.engine.mixture.rough_weights import rough_weights
from mixsplit.engine.mixture.sweep import LAST_B, LAST_Y
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.fasta import planning
from mixsplit.library.intensities import learn_intensities, prior_intensities
from mixsplit.run.loading import spectra_table
from mixsplit.run.upstream_peptides import UpstreamPeptide, predicted_upstream
from mixsplit.spectra.spectrum import Peaks, Spectrum
from tests.engine_support import parameters, queries_of
from tests.indexes import make_index, random_proteins

SPREAD = 3.0
MODEL = prior_intensities() * np.random.default_rng(1).uniform(0.9, 1.1, len(prior_intensities()))


@pytest.fixture(scope="module")
def indexes(tmp_path_factory):
    folder, proteins = tmp_path_factory.mktemp("index"), random_proteins(40)
    with patch.object(planning, "PART_PEPTIDES", 500):
        return [make_index(folder, proteins, max_length=16, shards=count) for count in (1, 5)]


def spectra_of(shard, half_width, count):
    """Return noisy spectra of some of a shard's ions, each with its MS1 envelope."""
    rng, found = np.random.default_rng(3), []
    for row in rng.choice(shard.rows_between(300, 800), count):
        entry = shard.entries(np.array([row]), prior_intensities())
        mz, selected = np.sort(np.r_[entry.peak_mz, rng.uniform(150, 1200, 80)]), entry.precursor_mz[0]
        peaks, charge = Peaks(mz, rng.lognormal(0, 1, len(mz))), int(entry.charge[0])
        survey = Peaks(selected + np.arange(3) * ISOTOPE_STEP / charge, np.array([10.0, 6, 2]))
        found.append(Spectrum("", 0, peaks, selected + row % 2 * ISOTOPE_STEP / charge, survey=survey))
    return spectra_table(found, half_width, 1000)


@pytest.mark.parametrize("tolerance", ["0.5Da", "20ppm"])
def test_a_bin_earns_its_odds_against_chance(indexes, tolerance):
    chosen = parameters(tolerance)
    query = queries_of(spectra_of(indexes[0].shard(0), 1.0, count=1), chosen)
    found, expected, count = clues.binned_surprises(query, chosen.accuracy), [], len(query.mz)
    width = 1 / found.bins_per_mz
    for rank, peak in enumerate(np.argsort(-query.level)):
        bins = np.arange(query.low[peak] // width, query.high[peak] // width + 1)
        share = np.diff(t.cdf(np.r_[bins, bins[-1] + 1] * width, 2, query.mz[peak], query.spread[peak]))
        odds = share / (query.crowding[peak] * width) * (count + 2) / (max(rank, count / 5) + 2)
        expected += zip(bins, clues.PARTS * np.log1p(odds), strict=True)
    assert np.c_[found.bin, found.earned] == pytest.approx(np.array(expected), abs=0.51)


def fragments_of(shard, entry):
    """Return the series, the cleavage site, the m/z and the rough weight of each fragment."""
    residues, charge = entry.residues, int(entry.charge[0])
    masses, is_basic = shard.residue_masses[residues], np.isin(shard.letters[residues], list(b"HKR"))
    rough, found = rough_weights(MODEL, shard.letters, charge), []
    for site in range(1, len(residues)):
        code = int(
            rough.by_protons[is_basic.sum(), is_basic[:site].sum()]
            + rough.by_place[len(residues), site]
            + rough.by_pair[int(charge > is_basic.sum()), residues[site - 1], residues[site]]
        )
        suffix = masses[site:].sum() + WATER
        for series, mass in enumerate((suffix, masses[:site].sum(), suffix / 2)[: 2 + (charge > 2)]):
            found.append((series, site, mass + PROTON, rough.weight[code >> 16 * series & 0xFFFF]))
    return np.array(found).T


def bonus_of(spectrum, mz, charge):
    worths = (clues.SELECTED_ION_WORTH, clues.ISOTOPE_WORTH, clues.ISOTOPE_WORTH)
    errors = np.abs(mz + np.arange(3) * ISOTOPE_STEP / charge - spectrum.precursor_mz[0])
    bonus = clues.PARTS * np.dot(worths, errors < 5e-6 * SPREAD * spectrum.precursor_mz[0])
    for peak in spectrum.survey_mz.astype(float):
        if abs(peak - mz) < (reach := survey_reach(peak, SPREAD)):
            cosine = envelope_cosine(spectrum.survey_mz, spectrum.survey_intensity, peak, charge, reach)
            bonus += round(clues.PARTS * clues.ENVELOPE_WORTH * envelope_odds(cosine))
    return bonus


def full_scan(shard, spectrum, chosen):
    """Return the score of each ion in one spectrum's window, or None where it does not pass the gate."""
    surprises = clues.binned_surprises(queries_of(spectrum, chosen), chosen.accuracy)
    hurdle = fasta_filter.hurdles(spectrum, surprises, shard.library_size / 2 / chosen.candidates)[0]
    table, usual, scores = np.zeros(clues.BINNED_MZ * surprises.bins_per_mz), surprises.usual[0], {}
    np.maximum.at(table, surprises.bin, surprises.earned)
    for row in shard.rows_between(spectrum.window_low[0], spectrum.window_high[0]):
        entry = shard.without_peaks(np.array([row]))
        series, site, mz, weight = fragments_of(shard, entry)
        earned = table.take((mz * surprises.bins_per_mz).astype(int), mode="wrap")
        size, bonus = entry.lengths[0] - site, bonus_of(spectrum, entry.precursor_mz[0], int(entry.charge[0]))
        is_likely = np.where(series, (site <= LAST_B) & (site + series > 2), (size > 1) & (size <= LAST_Y))
        gate = is_likely.sum() * usual + np.sqrt(is_likely.sum()) * (hurdle - bonus)
        passes = earned[is_likely].sum() > int(np.clip(gate, 0, 254))
        scores[row] = weight @ (earned - usual) / np.linalg.norm(weight) + bonus if passes else None
    return scores


@pytest.mark.parametrize(("tolerance", "admitted"), [("0.5Da", 4), ("20ppm", 4), ("20ppm", 1e6)])
def test_the_shortlists_are_those_of_a_full_scan(indexes, monkeypatch, tolerance, admitted):
    monkeypatch.setattr(fasta_filter, "ADMITTED", admitted)
    shard = indexes[0].shard(0)
    chosen = parameters(tolerance, precursor_spread=SPREAD, candidates=3, intensity_model=MODEL)
    spectra = spectra_of(shard, 12.0, count=5)
    lists = filter_peptides(spectra, queries_of(spectra, chosen), shard, chosen, own_rows_only=False)
    for number, ((rows,), (scores,)) in enumerate(zip(lists.rows, lists.scores, strict=True)):
        scanned = full_scan(shard, spectra.slice(number, number + 1), chosen)
        passed = [score for score in scanned.values() if score is not None]
        assert lists.searched[number] == len(scanned) > len(passed) > 0
        assert sorted(scores[rows >= 0]) == pytest.approx(sorted(passed)[-6:], abs=1e-3)
        assert scores[rows >= 0] == pytest.approx([scanned[row] for row in rows[rows >= 0]], abs=1e-3)


def test_the_rough_weights_follow_the_model(indexes):
    shard, likeness = indexes[0].shard(0), []
    for row in shard.rows_between(500, 520):
        entry = shard.entries(np.array([row]), MODEL)
        _, _, mz, weight = fragments_of(shard, entry)
        is_same = np.abs(mz[:, None] - entry.peak_mz) < 1e-3
        likeness.append(weight @ is_same @ entry.peak_weight / np.linalg.norm(weight))
    assert np.median(likeness) > 0.97


def test_the_shortlists_depend_on_neither_neighbours_nor_shards(indexes):
    def found(index, spectra):
        """Return the shortlists in order, with the ions' m/z for their rows."""
        shards, queries = list(map(index.shard, range(index.shard_count))), queries_of(spectra, chosen)
        lists = merge_shortlists([filter_peptides(spectra, queries, one, chosen, True) for one in shards])
        named = {-1: None}
        for shard in shards:
            rows = shard.rows_between(0, np.inf)
            named |= zip(rows + shard.info.first, shard.without_peaks(rows).precursor_mz, strict=True)
        return [[named[row] for row in rows] for (rows,) in lists.rows], lists.scores, lists.searched

    chosen = parameters("0.5Da", precursor_spread=SPREAD)
    spectra = spectra_of(indexes[0].shard(0), 300.0, count=70)
    for whole, cut in zip(found(indexes[0], spectra), found(indexes[1], spectra.slice(21, 70)), strict=True):
        assert np.array_equal(whole[21:], cut)


def predicted(sequences, charge, model):
    upstream = [UpstreamPeptide(0, Peptide(sequence), charge, 0.0) for sequence in sequences]
    return predicted_upstream(upstream, Alphabet(), model)


def weights_by_label(sequence, charge, model):
    entry = predicted([sequence], charge, model)
    return {
        ion_label(code, len(sequence)): w for code, w in zip(entry.peak_ion, entry.peak_weight, strict=True)
    }


@pytest.mark.parametrize("charge", [1, 2, 3, 5])
def test_predicted_peaks_are_b_and_y_ions_in_falling_weight(charge):
    mass = pytest.importorskip("pyteomics.mass")
    for sequence in ("GASPVK", "HVDEPLNQMKSTYR", "ACDEFGHLKMNPQRSTVWY" * 4):
        entry = predicted([sequence], charge, prior_intensities())
        entry.check(len(Alphabet().residues))
        assert entry.precursor_mz[0] == pytest.approx(mass.fast_mass(sequence, charge=charge))
        assert np.linalg.norm(entry.peak_weight) == pytest.approx(1)
        assert (np.diff(entry.peak_weight) <= 0).all()
        for code, mz in zip(entry.peak_ion, entry.peak_mz, strict=True):
            name, _, ion_charge = ion_label(code, len(sequence)).partition("^")
            part = sequence[: int(name[1:])] if name[0] == "b" else sequence[-int(name[1:]) :]
            assert mz == pytest.approx(mass.fast_mass(part, name[0], int(ion_charge or 1)), abs=1e-3)


def test_the_model_learns_a_planted_chemistry_and_carries_it_to_other_peptides():
    """Here b ions are as strong as y ions, and a cleavage after W gives three times the weight."""
    sequences = [sequence + "K" for sequence in random_proteins(300, 10, letters="ADEFGLNQSTVWY").values()]
    entries, rng = predicted(sequences, 2, prior_intensities()), np.random.default_rng(2)
    spectra = []
    for sequence in sequences:
        prefixes = np.cumsum(Peptide(sequence).residue_masses())[:-1]
        mz = np.r_[prefixes, Peptide(sequence).mass - prefixes] + 1.00728
        weights = np.tile([3.0 if letter == "W" else 1.0 for letter in sequence[:-1]], 2)
        order = np.argsort(mz)
        spectra.append(
            Spectrum("", 0, Peaks(mz[order], weights[order] ** 2 * rng.lognormal(0, 0.3, len(mz))))
        )
    queries, alphabet = queries_of(spectra_table(spectra, np.inf, 100), parameters("20ppm")), Alphabet()

    def learned(count):
        some = entries.slice(0, count)
        residues = some.sequences(alphabet.masses)
        return learn_intensities(queries, np.arange(count), residues, alphabet.letters, some.charge)

    before, after = (
        weights_by_label("AETVWNQSEFK", 2, model) for model in (prior_intensities(), learned(300))
    )
    assert before["y6"] / before["y5"] == pytest.approx(1) == 2 * before["b6"] / before["y5"]
    assert after["y6"] / after["y5"] == pytest.approx(3, rel=0.2)
    assert after["b6"] / after["y5"] == pytest.approx(1, rel=0.2)
    assert not any("^" in label for label in after)
    assert learned(2) == pytest.approx(prior_intensities(), rel=0.7)
