"""The fragment index against a full scan, and the intensity model against a planted one."""

import numpy as np
import pytest

from mixsplit.chemistry.fragments import ion_label
from mixsplit.chemistry.peptide import ISOTOPE_STEP, Peptide
from mixsplit.engine.mixture import fasta_filter as candidates
from mixsplit.engine.mixture.fasta_filter import CO_ISOLATED, SELECTED, filter_peptides
from mixsplit.engine.mixture.filter import merge_shortlists
from mixsplit.engine.mixture.precursors import envelope_cosine, envelope_odds, survey_reach
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.intensities import learn_intensities, prior_intensities
from mixsplit.run.loading import spectra_table
from mixsplit.run.upstream_peptides import UpstreamPeptide, predicted_upstream
from mixsplit.spectra.spectrum import Peaks, Spectrum
from tests.engine_support import hits, parameters, queries_of
from tests.indexes import make_index, random_proteins

SPREAD = 3.0
MODEL = prior_intensities() * np.random.default_rng(1).uniform(0.9, 1.1, len(prior_intensities()))
"""The prior's round numbers put some weights right on a threshold."""


@pytest.fixture(scope="module")
def indexes(tmp_path_factory):
    folder, proteins = tmp_path_factory.mktemp("index"), random_proteins(40)
    return [make_index(folder, proteins, max_length=16, shards=count) for count in (1, 5)]


def spectra_of(shard, half_width):
    """Return noisy spectra of some of a shard's ions, each with its MS1 envelope."""
    rng, found = np.random.default_rng(3), []
    for row in rng.integers(len(shard.precursor_mz), size=6):
        entry = shard.entries(np.array([row]), prior_intensities())
        mz, selected = np.sort(np.r_[entry.peak_mz, rng.uniform(150, 1200, 80)]), entry.precursor_mz[0]
        peaks, charge = Peaks(mz, rng.lognormal(0, 1, len(mz))), int(entry.charge[0])
        survey = Peaks(selected + np.arange(3) * ISOTOPE_STEP / charge, np.array([10.0, 6, 2]))
        found.append(Spectrum("", 0, peaks, selected + row % 2 * ISOTOPE_STEP / charge, survey=survey))
    return spectra_table(found, half_width, 1000)


def full_scan(spectra, queries, spectrum, entries, row):
    """Return an ion's two scores, or None if it matches no peak."""
    peaks, charge = slice(*queries.offsets[spectrum : spectrum + 2]), int(entries.charge[row])
    inside, _, weights = hits(queries, spectrum, entries, row)
    labels = [ion_label(code, entries.lengths[row]) for code in entries.slice(row, row + 1).peak_ion]
    weights = weights * [("^" not in label) or (label[0] == "y" and charge > 2) for label in labels]
    weights *= weights >= candidates.MAIN_WEIGHT * weights.max()
    weights /= np.linalg.norm(weights)
    if not weights @ inside.any(axis=1):
        return None
    level, meetings = queries.level[peaks], (queries.crowding * (queries.high - queries.low))[peaks]
    rank, scores = (level > level[:, None]).sum(axis=1), []
    for place in (rank, rank.clip(candidates.LEADING_SHARE * len(rank))):
        surprise = np.log1p((len(rank) + 2) / (meetings * (place + 2)))
        scores.append(
            weights @ inside @ surprise - np.mean(surprise * meetings / (1 + meetings)) * weights.sum()
        )

    mz, selected, one = (
        entries.precursor_mz[row],
        spectra.precursor_mz[spectrum],
        spectra.take(np.r_[spectrum]),
    )
    for isotope, worth in enumerate([candidates.SELECTED_ION_WORTH, *[candidates.ISOTOPE_WORTH] * 2]):
        scores[SELECTED] += worth * (
            abs(mz + isotope * ISOTOPE_STEP / charge - selected) < 5e-6 * SPREAD * mz
        )
    cosine = envelope_cosine(one.survey_mz, one.survey_intensity, mz, charge, survey_reach(mz, SPREAD))
    return np.array(scores) + candidates.ENVELOPE_WORTH * envelope_odds(cosine)


@pytest.mark.parametrize("tolerance", ["0.5Da", "20ppm"])
def test_the_shortlists_are_those_of_a_full_scan(indexes, tolerance):
    shard, chosen = (
        indexes[0].shard(0),
        parameters(tolerance, precursor_spread=SPREAD, candidates=5, intensity_model=MODEL),
    )
    spectra = spectra_of(shard, 12.0)
    queries, entries = (
        queries_of(spectra, chosen),
        shard.entries(np.arange(shard.info.stop), MODEL),
    )
    lists = filter_peptides(spectra, queries, shard, chosen, own_rows_only=False)
    for spectrum, selected in enumerate(spectra.precursor_mz):
        window = np.flatnonzero(np.abs(entries.precursor_mz - selected) <= 12)
        scanned = {row: full_scan(spectra, queries, spectrum, entries, row) for row in window}
        assert lists.searched[spectrum] == len(window) > 5
        for kind in (SELECTED, CO_ISOLATED):
            best = sorted(scores[kind] for scores in scanned.values() if scores is not None)[-5:]
            kept = lists.rows[spectrum, kind] >= 0
            rows, scores = lists.rows[spectrum, kind][kept], lists.scores[spectrum, kind][kept]
            assert sorted(scores) == pytest.approx(best, abs=0.05)
            assert scores == pytest.approx([scanned[row][kind] for row in rows], abs=0.05)


def test_the_shortlists_depend_on_neither_blocks_nor_shards(indexes, monkeypatch):
    whole, chosen = indexes[0].shard(0), parameters("0.5Da", precursor_spread=SPREAD)
    spectra = spectra_of(whole, 300.0)
    queries = queries_of(spectra, chosen)
    expected = merge_shortlists([filter_peptides(spectra, queries, whole, chosen, False)])
    monkeypatch.setattr(candidates, "BLOCK", 37)
    shards = map(indexes[1].shard, range(5))
    merged = merge_shortlists([filter_peptides(spectra, queries, shard, chosen, True) for shard in shards])
    for name, values in vars(expected).items():
        assert np.array_equal(getattr(merged, name), values)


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
