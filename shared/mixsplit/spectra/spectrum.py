"""What the readers yield: measured spectra, library entries and proteins."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from mixsplit.chemistry.peptide import Peptide
from mixsplit.runtime.arrays import Floats


class Peaks(NamedTuple):
    """Centroids in rising m/z, with finite intensities above 0."""

    mz: Floats
    intensity: Floats


@dataclass(frozen=True, slots=True)
class Spectrum:
    """One MS/MS spectrum.

    Attributes
    ----------
    native_id
        The mzML native ID, or the MGF title as it stands. It labels results and is never evidence.
    index
        Its place among all the spectra of its file, from 0.
    precursor_mz
        The selected ion's m/z, if the file gives one.
    charges
        The selected ion's possible charges; empty if unknown.
    retention_time
        In seconds.
    isolation
        The lowest and highest m/z let through.
    survey
        The peaks of the nearest MS1 scan, from 4 m/z below the isolation window to 4 m/z above it.
    analyser
        The mass analyser that measured it, such as "Orbitrap" or "ion trap"; empty if the file does not say.
    ion_mobility
        The precursor's, on the file's scale: 1/K0 in Vs/cm², or a drift time.
    mobility_range
        The lowest and highest mobility at which the fragments were collected.
    faims_voltage
        The compensation voltage. Scans at different voltages see different ions.
    mz_share
        A scan whose selected ions lie apart is one spectrum for each. They share out the precursor m/z
        between them, so that no peptide is found twice in the scan.
    scan
        The scan number, where the file states it apart from the native ID.
    """

    native_id: str
    index: int
    peaks: Peaks
    precursor_mz: float | None = None
    charges: tuple[int, ...] = ()
    retention_time: float | None = None
    isolation: tuple[float, float] | None = None
    survey: Peaks | None = None
    analyser: str = ""
    ion_mobility: float | None = None
    mobility_range: tuple[float, float] | None = None
    faims_voltage: float | None = None
    mz_share: tuple[float, float] = (-math.inf, math.inf)
    scan: int | None = None


@dataclass(frozen=True, slots=True)
class LibraryEntry:
    """One spectrum of a library file. Without a peptide it can explain peaks, but is never reported.

    ``precursor_mz`` is the file's own value, and is given wherever ``peptide`` is not.
    ``retention_time`` and ``ion_mobility`` are on the source's scale.
    """

    peptide: Peptide | None
    charge: int
    precursor_mz: float | None
    peaks: Peaks
    proteins: tuple[str, ...] = ()
    is_decoy: bool = False
    retention_time: float | None = None
    ion_mobility: float | None = None


@dataclass(frozen=True, slots=True)
class Protein:
    """One FASTA record, in capital letters. It may hold ambiguous residues such as X."""

    accession: str
    sequence: str
    is_decoy: bool = False
    description: str = field(default="", compare=False)
