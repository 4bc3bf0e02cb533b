"""Random proteins, and simulated spectra of their peptides with any mass on either end."""

import numpy as np

from mixsplit.chemistry.fragments import RESIDUE_FREQUENCIES
from mixsplit.chemistry.peptide import PROTON, RESIDUE_MASSES, WATER
from mixsplit.formats.runs.mgf import write_mgf
from mixsplit.spectra.spectrum import Peaks, Spectrum

MASSES = RESIDUE_MASSES | {"C": RESIDUE_MASSES["C"] + 57.021464}


def random_protein(random, length):
    shares = np.array(list(RESIDUE_FREQUENCIES.values()))
    return "".join(random.choice(list(RESIDUE_FREQUENCIES), length, p=shares / shares.sum()))


def plant(random, name, sequence, n_mass=0.0, c_mass=0.0, error=0.002, charge=1, seen=0.9, series="by"):
    """Return a spectrum of fragments of this charge among 40 noise peaks; the precursor has one more."""
    prefixes = n_mass + np.cumsum([MASSES[letter] for letter in sequence])
    mass = prefixes[-1] + c_mass + WATER
    ions = {"b": prefixes[:-1], "y": mass - prefixes[:-1]}
    fragments = np.concatenate([ions[name] for name in series]) / charge + PROTON
    fragments = fragments[random.random(len(fragments)) < seen]
    mz = np.r_[fragments + random.normal(0, error, len(fragments)), random.uniform(100, mass / charge, 40)]
    intensity = np.r_[random.lognormal(2, 0.6, len(fragments)), random.lognormal(0.3, 0.6, 40)]
    order = np.argsort(mz)
    peaks = Peaks(mz[order], intensity[order])
    return Spectrum(name, 0, peaks, mass / (charge + 1) + PROTON, (charge + 1,), random.uniform(0, 3600))


def save_run(path, spectra):
    write_mgf(path, spectra)
    return path


def save_fasta(path, proteins):
    path.write_text("".join(f">{name}\n{sequence}\n" for name, sequence in proteins.items()))
    return path
