import numpy as np
import pytest
from pyteomics.mass import fast_mass

from mixsplit.chemistry.fragments import LESS_CO, LESS_WATER, ion_code
from mixsplit.chemistry.peptide import Peptide
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries
from mixsplit.results.mirror import ISOTOPE, MAIN, MINOR, annotate, ion_name
from mixsplit.spectra.table import Spectra


def ion(sequence, kind, charge=1):
    return fast_mass(sequence, ion_type=kind, charge=charge)


def mirrors_of(peaks, libraries, shares, spectrum=None):
    """``peaks`` holds {m/z: intensity} for each spectrum; ``libraries`` {y ion's size: share} by sequence."""
    peptides = [Peptide(sequence) for sequence in libraries]
    listed = [(sequence, size, share) for sequence, ys in libraries.items() for size, share in ys.items()]
    residue_offsets, residues = Alphabet().encode(peptides)
    entries = Entries.of(
        charge=[3] * len(peptides),
        peak_offsets=np.cumsum([0, *map(len, libraries.values())]),
        peak_mz=[ion(sequence[-size:], "y") for sequence, size, _ in listed],
        peak_weight=np.sqrt([share for _, _, share in listed]),
        peak_ion=[ion_code(len(sequence) - size, len(sequence), 0, 1, 0) for sequence, size, _ in listed],
        residue_offsets=residue_offsets,
        residues=residues,
    )
    spectra = Spectra.of(
        precursor_mz=[0] * len(peaks),
        peak_offsets=np.cumsum([0, *map(len, peaks)]),
        mz=[mz for one in peaks for mz in sorted(one)],
        intensity=[one[mz] for one in peaks for mz in sorted(one)],
    )
    spectrum = np.array(spectrum or [0] * len(peptides))
    return annotate(
        spectra, spectrum, peptides, entries, np.array(shares), [Tolerance(da=0.01)] * len(spectra)
    )


def described(mirrors):
    """Return (fitted intensity, observed intensity that it takes) by component and label."""
    names, places = mirrors.names()
    taken = mirrors.spectra.intensity[mirrors.ions["peak"]] * mirrors.ions["part"]
    return {
        (int(one["component"]), names[place].text): (round(float(one["fitted"]), 2), round(float(part), 2))
        for one, place, part in zip(mirrors.ions, places, taken, strict=True)
    }


def test_a_shared_peak_is_divided_by_fitted_intensity():
    peaks = {ion("K", "y"): 40, ion("DK", "y") + 0.008: 30, ion("SK", "y"): 10, ion("TSK", "y") + 0.012: 20}
    mirrors = mirrors_of([peaks], {"GAVDK": {1: 0.5, 2: 0.5}, "NETSK": {1: 0.5, 2: 0.3, 3: 0.2}}, [0.6, 0.2])
    assert described(mirrors) == {
        (0, "y1"): (30, 30),
        (0, "y2"): (30, 30),
        (1, "y1"): (10, 10),
        (1, "y2"): (6, 10),
        (1, "y3"): (4, 0),
    }
    assert mirrors.stacked().round(2).tolist() == [40, 30, 40, 6, 4]


def test_ions_that_the_library_lacks_take_the_peaks_that_are_left():
    y6 = ion("FEVSDK", "y")
    peaks = {
        y6: 100, y6 + 1.0034: 30, y6 + 2.0067: 80, y6 - 18.0106: 20, y6 - 17.0265: 200, ion("GAF", "b"): 9,
        ion("EVSDK", "y", 2): 8, ion("GA", "a"): 7, ion("F", "a"): 6, ion("GAFEVSDK", "M", 3): 5, 999.0: 535,
    }  # fmt: skip
    found = described(mirrors_of([peaks], {"GAFEVSDK": {6: 1}}, [0.1]))
    taken = {label: part for (_, label), (_, part) in found.items()}
    # The second isotope and the ammonia loss are too strong to be this peptide's.
    assert taken == {
        "y6": 100, "y6 isotope +1": 30, "y6\N{MINUS SIGN}H₂O": 20, "b3": 9, "y5²⁺": 8,
        "a2": 7, "IF": 6, "M³⁺": 5,
    }  # fmt: skip


def test_a_library_peak_outranks_an_earlier_components_other_ion():
    mirrors = mirrors_of(
        [{ion("K", "y"): 10, ion("DK", "y"): 10}], {"GAVDK": {2: 1}, "NETSK": {1: 1}}, [0.5, 0.5]
    )
    assert described(mirrors) == {(0, "y2"): (10, 10), (1, "y1"): (10, 10)}


def test_spectra_do_not_see_each_others_peaks():
    peaks = [{ion("SK", "y"): 10}, {ion("DK", "y"): 30, ion("SK", "y"): 10}]
    mirrors = mirrors_of(peaks, {"GAVDK": {2: 1}, "NETSK": {2: 1}}, [0.5, 0.25], spectrum=[0, 1])
    assert described(mirrors) == {(0, "y2"): (5, 0), (1, "y2"): (10, 10)}


@pytest.mark.parametrize(
    ("parts", "text", "kind"),
    [
        ((0, 3, 0, 1, 0), "b3", MAIN),
        ((0, 3, LESS_CO, 2, 0), "a3²⁺", MINOR),
        ((2, 9, LESS_WATER, 2, 0), "[y7\N{MINUS SIGN}H₂O]²⁺", MINOR),
        ((2, 5, 0, 1, 0), "m3:5", MINOR),
        ((0, 9, 0, 2, 1), "M²⁺ isotope +1", ISOTOPE),
        ((0, 0, 0, 0, 0), "", ISOTOPE),
    ],
)
def test_names(parts, text, kind):
    name = ion_name(ion_code(*parts), 9)
    assert (name.text, name.kind) == (text, kind)
