"""The intensity model in the form that the filter can afford: three look-ups for each cleavage.

A code holds the logarithms of the y, b and y2+ ions' factors side by side, so one addition multiplies all
three. Nothing is lost but rounding, and that an ion's m/z is taken from its share of the residues.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.limits import MAX_PEPTIDE_LENGTH
from mixsplit.library.intensities import BANDS_PER_PRECURSOR, COLUMN, HIGHEST_MZ, Y2, B, Y, factor_tables
from mixsplit.runtime.arrays import Array, Floats

_CODE_BITS = 16
_STEPS_PER_OCTAVE, _MIDDLE = 8, 128
_TYPICAL_LENGTH, _TYPICAL_WEIGHT, _TYPICAL_RESIDUE = 12, 32, 112.0


class RoughWeights(NamedTuple):
    """The codes for ions of one charge, and what each of the three parts of their sum stands for.

    They are ``by_protons[basic residues, those before the cleavage]``, ``by_place[length, residues before
    it]`` and ``by_pair[is a proton mobile, residue before, residue after]``. A ``weight`` is a whole number
    up to 255, and ``moments`` has it in the low half and its square in the high half.
    """

    by_protons: Array
    by_place: Array
    by_pair: Array
    weight: Array
    moments: Array


def rough_weights(model: Floats, letters: Array, charge: int) -> RoughWeights:
    """Return the codes of a model, for an alphabet with these letters."""
    return _rough_weights(model.tobytes(), letters.tobytes(), charge)


@lru_cache(16)
def _rough_weights(model: bytes, letters: bytes, charge: int) -> RoughWeights:
    tables, columns = factor_tables(np.frombuffer(model)), COLUMN[np.frombuffer(letters, np.uint8)]
    whole, before = np.ogrid[: MAX_PEPTIDE_LENGTH + 1, : MAX_PEPTIDE_LENGTH + 1]
    by_protons, by_place, by_pair, high = [], [], [], int(charge > 2)
    for series in (Y, B, Y2)[: 2 + high]:
        own = before if series == B else (whole - before).clip(0)
        state = tables["charge"][series, min(charge, 4) - 1]
        by_protons.append(state[(charge > whole).astype(int), own.clip(max=2), (whole > own).astype(int)])
        size = own / (2 if series == Y2 else 1)
        band = (BANDS_PER_PRECURSOR * charge * size / whole.clip(1)).astype(int)
        by_place.append(
            tables["size"][series, high].take(own - 1, mode="clip")
            * tables["rest"][series, high].take(whole - own - 1, mode="clip")
            * tables["band"][series].take(band, mode="clip")
            * (size * _TYPICAL_RESIDUE < HIGHEST_MZ)
        )
        left, right = (tables[name][int(series == B)][:, columns] for name in ("before", "after"))
        by_pair.append(left[:, :, None] * right[:, None, :])
    strongest = max(
        protons[1, 0] * place[_TYPICAL_LENGTH, 1:_TYPICAL_LENGTH].max() * np.median(pair)
        for protons, place, pair in zip(by_protons, by_place, by_pair, strict=True)
    )
    factors = np.exp2((np.arange(6 * _MIDDLE) - 3 * _MIDDLE) / _STEPS_PER_OCTAVE)
    weight = np.rint(factors * _TYPICAL_WEIGHT / strongest).clip(max=255).astype(np.uint64)
    moments = weight | weight**2 << np.uint64(32)
    return RoughWeights(_codes(by_protons), _codes(by_place), _codes(by_pair), weight.astype("u2"), moments)


def _codes(factors: list[Floats]) -> Array:
    steps = np.rint(_STEPS_PER_OCTAVE * np.log2(np.maximum(factors, 1e-9))) + _MIDDLE
    parts = steps.clip(0, 2 * _MIDDLE - 1).astype(np.uint64)
    return np.asarray(sum(part << np.uint64(_CODE_BITS * place) for place, part in enumerate(parts)))
