"""Made-up runs: the first rows are right matches, then come as many wrong targets as decoys."""

from dataclasses import replace

import numpy as np
import pytest

from mixsplit.chemistry.peptide import Modification, Peptide
from mixsplit.chromatography import ions
from mixsplit.chromatography.ions import Ions, Matches, ions_of, sample_of
from mixsplit.chromatography.retention import learn_elution
from mixsplit.experiment.features import peptide_groups
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries

EACH = 300
RIGHT, WRONG, DECOY = (slice(EACH * part, EACH * (part + 1)) for part in range(3))
OILINESS = dict(zip("WFLIMYVAPTEDQSGNHRK", np.linspace(1, -0.8, 19), strict=True))
IS_DECOY = np.arange(3 * EACH) >= 2 * EACH
SCORE = np.random.default_rng(0).normal(0, 1, 3 * EACH) + 20 * (np.arange(3 * EACH) < EACH)
LABEL = Modification(123.456)
ALPHABET = Alphabet([Peptide("K", ((0, LABEL),))])


def made_up(seed=0, width=np.inf, labelled=0.0):
    """Return a run whose library has minutes. Right matches are those that elute within a slice."""
    rng = np.random.default_rng(seed)
    letters = rng.choice(list(OILINESS), (3 * EACH if width == np.inf else 40 * EACH, 11))
    has_label = rng.random(len(letters)) < labelled
    true = 3000 + 400 * np.vectorize(OILINESS.get)(letters).sum(axis=1) + 900 * has_label
    true += rng.normal(0, 40, len(true))
    rows = np.r_[np.flatnonzero(np.abs(true - 3500) < width / 2)[:EACH], np.arange(-2 * EACH, 0)]
    peptides = [Peptide("".join(letters[row]) + "K", ((11, LABEL),) * int(has_label[row])) for row in rows]
    offsets, residues = ALPHABET.encode(peptides)
    entries = Entries.of(
        charge=rng.integers(2, 4, 3 * EACH),
        retention_time=true[rows] / 60 + rng.normal(0, 0.2, 3 * EACH),
        residue_offsets=offsets,
        residues=residues,
    )
    time = np.r_[true[rows[RIGHT]], rng.choice(true[rows[RIGHT]], 2 * EACH)]
    found = ions_of(entries, peptide_groups(entries, ALPHABET.letters))
    return Matches(found, np.arange(3 * EACH), time, np.full(3 * EACH, np.nan))


def with_library(matches, times):
    return replace(matches, ions=replace(matches.ions, library_time=times + np.zeros(3 * EACH)))


def judged(matches, score=SCORE):
    """Return the log-odds, each match's measured less its predicted time, and the run's scales."""
    elution = learn_elution([sample_of(matches, score, IS_DECOY)], ALPHABET)
    evidence = elution.evidence(0, matches)
    return evidence.log_odds, evidence.deviation, elution.runs[0]


def separation(odds, better=RIGHT, worse=DECOY):
    """Return how often one kind of match has better odds than another."""
    return (odds[better, None] > odds[worse]).mean()


def typical(deviations):
    return np.median(np.abs(deviations))


@pytest.mark.parametrize("scale", [lambda x: x, lambda x: 60 * x, lambda x: np.exp(x / 60) - 3])
def test_library_times_on_any_scale_become_seconds(scale):
    matches = made_up()
    odds, deviation, scales = judged(with_library(matches, scale(matches.ions.library_time)))
    assert scales.time_remark == "scored against the library's"
    assert typical(deviation[RIGHT]) < 12
    assert list(odds) == ["time_odds"]
    assert separation(odds["time_odds"]) > 0.96
    shown = scales.curve
    assert not shown.is_predicted
    assert typical(shown.points.expected - np.interp(shown.points.measured, *shown.line)) < shown.spread


@pytest.mark.parametrize("width", [np.inf, 120])
def test_predicted_times_tell_right_from_wrong_but_not_wrong_from_decoy(width):
    odds, deviation, scales = judged(with_library(made_up(width=width), np.nan))
    assert scales.time_remark == "predicted from sequence, as the library has no times"
    assert separation(odds["time_odds"]) > 0.8
    assert separation(odds["time_odds"], WRONG) == pytest.approx(0.5, abs=0.06)
    assert np.exp(odds["time_odds"][EACH:]).mean() == pytest.approx(1, abs=0.25), "as of any likelihood ratio"
    assert typical(deviation[RIGHT]) < typical(deviation[DECOY]) / 2


def test_a_slice_too_short_for_a_curve_still_gives_library_times_in_seconds():
    matches = made_up(width=120)
    matches = replace(matches, time=np.random.default_rng(1).permutation(matches.time))
    _, deviation, scales = judged(matches)
    assert scales.library_time.course.curve is None
    true = matches.time - 60 * matches.ions.library_time
    assert np.corrcoef(deviation, true)[0, 1] > 0.99
    by_sequence = judged(with_library(matches, np.nan))[1]
    assert typical(deviation[DECOY]) == pytest.approx(typical(by_sequence[DECOY]), rel=0.2)


def test_an_unknown_modification_is_learned():
    matches = with_library(made_up(labelled=0.2), np.nan)
    has_label = matches.ions.residues[11::12] == len(ALPHABET.residues) - 1
    deviation = judged(matches)[1][RIGHT]
    assert abs(np.median(deviation[has_label[RIGHT]])) < 100, "it moves a peptide by 900 s"


@pytest.mark.parametrize("other_scale", [np.nan, 60])
@pytest.mark.parametrize("share", [0.2, 0.5])
def test_entries_without_a_time_or_on_another_scale_are_predicted(other_scale, share):
    matches, others = made_up(), int(share * EACH)
    factor = np.where(np.arange(3 * EACH) % EACH < others, other_scale, 1)
    odds = judged(with_library(matches, factor * matches.ions.library_time))[0]["time_odds"]
    assert separation(odds, slice(others)) > 0.8
    assert separation(odds, slice(others, EACH)) > 0.8


def test_a_peptide_is_predicted_without_its_own_fold():
    matches = made_up()
    ours, leucines = matches.ions.fold == 0, (ALPHABET.letters[matches.ions.residues] == ord("L"))
    leucines = leucines.reshape(-1, 12).sum(axis=1)
    moved = replace(matches, time=matches.time + 300 * ours * (leucines - leucines.mean()))
    before, after = (
        learn_elution([sample_of(one, SCORE, IS_DECOY)], ALPHABET).predictor.retention(one.ions)
        for one in (matches, moved)
    )
    own, others = (np.polyfit(leucines[rows], (after - before)[rows], 1)[0] for rows in (ours, ~ours))
    assert abs(own) < others / 3


def test_all_forms_and_shuffles_of_a_peptide_share_a_fold():
    forms = [Peptide("PEPTIDEK"), Peptide("PEDLTPEK"), Peptide("PEPTIDEK", ((7, LABEL),))]
    offsets, residues = ALPHABET.encode([*forms, *(Peptide("A" * length) for length in range(5, 30))])
    entries = Entries.of(charge=np.ones(28), residue_offsets=offsets, residues=residues)
    found = ions_of(entries, peptide_groups(entries, ALPHABET.letters))
    assert len(set(found.fold[:3])) == 1 < len(set(found.fold))
    assert np.isnan(found.library_time).all()


@pytest.mark.parametrize("factor", [np.nan, 60])
def test_library_times_that_would_give_decoys_away_are_not_used(factor):
    matches = made_up()
    odds, _, scales = judged(with_library(matches, np.where(IS_DECOY, factor, 1) * matches.ions.library_time))
    assert scales.time_remark.endswith("the library's decoys have times unlike its targets'")
    assert odds["time_odds"].tolist() == judged(with_library(matches, np.nan))[0]["time_odds"].tolist()


def test_a_library_from_another_chromatography_gives_way_to_prediction():
    matches = made_up()
    *_, scales = judged(
        with_library(matches, np.random.default_rng(1).permutation(matches.ions.library_time))
    )
    assert scales.library_time is None
    assert scales.time_remark.startswith("predicted from sequence, as the library's times do not tell")


@pytest.mark.parametrize(
    ("time", "score", "reason"),
    [
        (np.full(3 * EACH, np.nan), SCORE, "the spectra have no times"),
        (np.zeros(3 * EACH), SCORE, "the spectra have no times"),
        (np.arange(3.0 * EACH) % EACH, SCORE, "the times do not tell right matches from wrong ones"),
        (np.arange(3.0 * EACH), np.zeros(3 * EACH), "too few matches are confident"),
    ],
)
def test_times_that_say_nothing_are_turned_off(time, score, reason):
    odds, deviation, scales = judged(replace(made_up(), time=time), score)
    assert scales.time_remark == f"not used, as {reason}"
    assert (odds, scales.curve) == ({}, None)
    assert np.isnan(deviation).all()


def test_peptides_that_are_alike_do_not_make_an_infusion_pass_for_a_slice():
    infusion = replace(made_up(width=120), time=np.random.default_rng(1).uniform(0, 600, 3 * EACH))
    assert judged(infusion)[2].time_remark.startswith("not used")


def test_every_run_of_a_search_has_the_same_features():
    empty = Matches(Ions.of(), np.empty(0, int), np.empty(0), np.empty(0))
    runs = [made_up(), empty, replace(made_up(1), time=np.full(3 * EACH, np.nan))]
    elution = learn_elution(
        (sample_of(run, SCORE[: len(run)], IS_DECOY[: len(run)]) for run in runs), ALPHABET
    )
    odds = [elution.evidence(number, run).log_odds["time_odds"] for number, run in enumerate(runs)]
    assert [(len(values), values.any()) for values in odds] == [(900, True), (0, False), (900, False)]


def with_mobilities(decoys_follow_mass=True):
    """Mobility follows the precursor's mass, so a wrong match's is nearly right too."""
    matches, rng = made_up(), np.random.default_rng(2)
    mobility = rng.uniform(0.7, 1.3, 3 * EACH)
    stated = mobility + rng.normal(0, np.repeat([0.008, 0.04, 0.04], EACH))
    stated[DECOY] = stated[DECOY] if decoys_follow_mass else rng.permutation(stated[DECOY])
    cross_sections = replace(matches.ions, library_mobility=200 * stated * matches.ions.charge)
    return replace(matches, ions=cross_sections, mobility=mobility)


def test_cross_sections_are_fitted_to_mobilities_within_each_charge():
    odds, _, scales = judged(with_mobilities())
    assert scales.mobility_remark == "scored against the library's"
    assert separation(odds["mobility_odds"]) > 0.8
    assert separation(odds["mobility_odds"], WRONG) == pytest.approx(0.5, abs=0.06)
    assert np.exp(odds["mobility_odds"][EACH:]).mean() == pytest.approx(1, abs=0.25)


def test_mobilities_that_are_missing_or_would_give_decoys_away_are_not_used():
    lacking = replace(with_mobilities(), ions=made_up().ions)
    assert [judged(one)[2].mobility_remark for one in (made_up(), lacking, with_mobilities(False))] == [
        "",
        "not used, as the library has no mobilities",
        "not used, as the library's decoys have mobilities unlike its targets'",
    ]


def test_a_sample_is_bounded_and_holds_each_ion_once_at_its_best(monkeypatch):
    matches = made_up()
    twice = Matches(
        matches.ions, np.tile(matches.ion, 2), np.r_[matches.time, -matches.time], np.zeros(6 * EACH)
    )
    score, is_decoy = np.r_[SCORE, SCORE - 1], np.tile(IS_DECOY, 2)
    confident = sample_of(twice, score, is_decoy).confident
    assert set(matches.time[RIGHT]) == set(confident.time)
    assert len(confident) < 1.1 * EACH
    monkeypatch.setattr(ions, "MOST_CONFIDENT", 50)
    monkeypatch.setattr(ions, "MOST_WRONG", 20)
    assert [len(part) for part in vars(sample_of(twice, score, is_decoy)).values()] == [50, 20, 20]
