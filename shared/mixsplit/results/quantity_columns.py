"""The peptide and protein tables with a ``quantity:RUN`` column for each run."""

import numpy as np

from mixsplit.confidence.proteins import NO_GROUP
from mixsplit.experiment.quantities.quantities import Quantities
from mixsplit.results.rollup import Rollup, run_titles
from mixsplit.runtime.arrays import Array, Floats32


def peptide_quantities(rollup: Rollup, quantities: Quantities) -> Floats32:
    """Return a matrix of runs by the rows of the peptide table."""
    return quantities.of_peptides(rollup.experiment.catalogue.peptide[rollup.rows[rollup.leaders]])


def protein_quantities(rollup: Rollup, quantities: Quantities) -> Floats32:
    """Return a matrix of runs by the rows of the protein table."""
    return quantities.of_proteins(
        np.setdiff1d(rollup.experiment.catalogue.groups.of_match[rollup.rows], NO_GROUP)
    )


def peptide_table(rollup: Rollup, quantities: Quantities) -> dict[str, Array]:
    """Return the peptide table, with the quantities last."""
    return rollup.peptide_table() | _columns(rollup, peptide_quantities(rollup, quantities))


def protein_table(rollup: Rollup, quantities: Quantities) -> dict[str, Array]:
    """Return the protein table, with the quantities last."""
    return rollup.protein_table() | _columns(rollup, protein_quantities(rollup, quantities))


def _columns(rollup: Rollup, matrix: Floats32) -> dict[str, Array]:
    return dict(zip(run_titles("quantity", rollup.experiment.names), matrix, strict=True))
