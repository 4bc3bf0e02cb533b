import numpy as np
import pytest

from mixsplit import NetworkSettings
from mixsplit.chemistry.modifications import parse_peptide
from mixsplit.network.pairs.finding import Pairs
from mixsplit.network.pairs.residues import Chemistry
from mixsplit.network.pairs.shifts import name_shifts
from mixsplit.network.sequencing.identify import Identity
from mixsplit.network.sequencing.spread import Spreader
from mixsplit.runtime.progress import silent
from tests.shared.network.sample import ideal_spectra


def spread(*texts, rates=None, spectra=None):
    """Spread the first peptide along a chain of pairs."""
    count = len(texts) - 1
    pairs = Pairs.of(light=range(count), heavy=range(1, count + 1), q_value=rates or [0.0] * count)
    seed = Identity(parse_peptide(texts[0]), ("P",), False, 0.0, 0.002, "search")
    spreader = Spreader(spectra or ideal_spectra(*texts), 0.02, 0.01, Chemistry.of(NetworkSettings()), None)
    return spreader.spread({0: seed}, pairs, 0.01, silent)


@pytest.mark.parametrize(
    ("known", "other", "change", "position"),
    [
        ("TEVMAFSLDNK", "TEVM[Oxidation]AFSLDNK", "Oxidation", 4),
        ("TEVM[Oxidation]AFSLDNK", "TEVMAFSLDNK", "without Oxidation", 4),
        ("TEVMAFSLDNK", "[Acetyl]-TEVMAFSLDNK", "Acetyl", 1),
        ("QEVMAFSLDNK", "Q[Gln->pyro-Glu]EVMAFSLDNK", "Gln->pyro-Glu", 1),
        ("TEVMAFSLDNK", "TEVMAF[+213.7770]SLDNK", "+213.7770", 6),
        ("TEVMAFSLDNK", "VMAFSLDNK", "N-terminal loss of TE", 0),
        ("TEVMAFSLDNK", "TEVMAFSLDN", "C-terminal loss of K", 0),
    ],
)
def test_a_neighbour_gets_the_peptide_with_its_change_and_position(known, other, change, position):
    found = spread(known, other)[1]
    assert (found.peptide.proforma, found.step.change, found.step.position) == (other, change, position)
    assert found.step.shift == pytest.approx(parse_peptide(other).mass - parse_peptide(known).mass)


def test_a_missing_peak_leaves_two_possible_positions():
    texts = "TEVMASTLDNK", "TEVMAS[Phospho]TLDNK"
    spectra = ideal_spectra(*texts)
    between = sum(parse_peptide(texts[1]).residue_masses()[:6])
    spectra = spectra.keeping(abs(spectra.mass - between) > 0.1, spectra.score)
    assert spread(*texts, spectra=spectra)[1].step.positions == (6, 7)


def test_a_q_value_is_the_worst_on_the_way_and_a_doubtful_pair_is_not_crossed():
    chain = "TEVMAFSLDNK", "EVMAFSLDNK", "EVM[Oxidation]AFSLDNK", "VM[Oxidation]AFSLDNK", "VMAFSLDNK"
    found = spread(*chain, rates=[0.001, 0.008, 0.003, 0.02])
    assert {row: (one.q_value, one.step.source) for row, one in found.items()} == {
        1: (0.002, 0),
        2: (0.008, 1),
        3: (0.008, 2),
    }


def test_an_unknown_shift_leads_no_further():
    assert list(spread("TEVMAFSLDNK", "TEVMAF[+213.777]SLDNK", "EVMAF[+213.777]SLDNK")) == [1]


def test_a_false_pair_gives_no_peptide():
    assert spread("TEVMAFSLDNK", "HWGYPPEQLR") == {}


def test_peaks_of_the_histogram_are_named_from_unimod_or_as_residues():
    masses = np.repeat([15.9949, 113.0841, 170.1055, 21.9819, 33.5], [5, 4, 3, 2, 1])
    differences = np.random.default_rng(1).permutation(masses + np.linspace(-0.002, 0.002, 15))
    shifts, peak_of = name_shifts(differences, 0.01)
    assert [(shift.pairs, shift.kind) for shift in shifts] == [
        (5, "modification"),
        (4, "residues"),
        (3, "residues"),
        (2, "modification"),
        (1, "unknown"),
    ]
    assert [shifts[n].names[0] for n in (0, 1, 3)] == ["Oxidation", "L", "Cation:Na"]
    assert name_shifts(np.array([16.998]), 0.01)[0][0].names[0] == "Oxidation with isotope error"
    assert {"G+L", "A+V"} <= set(shifts[2].names)
    assert [shifts[peak].mass for peak in peak_of] == pytest.approx(differences, abs=0.002)
