"""Kernels work in arrays that nobody clears, and no result may depend on what those held before."""

import pytest

from mixsplit.example.experiment import write_experiment
from tests.support import run

# glibc fills what it hands out with the complement of this byte: zeros, and then huge numbers.
FILLINGS = ("255", "128")


@pytest.mark.parametrize(("acquisition", "space"), [("dda", "--library"), ("dia", "--fasta")])
def test_results_do_not_depend_on_unwritten_memory(tmp_path, acquisition, space):
    first, *_, library, fasta, _ = write_experiment(tmp_path, 1, acquisition)
    search = ["mixsplit", "search", first, space, library if space == "--library" else fasta, "--fdr", 1]
    results = []
    for threads, filling in enumerate(FILLINGS, 1):
        pin, precursors = tmp_path / f"{filling}.pin", tmp_path / f"{filling}.tsv"
        outputs = ["--pin", pin, "--precursors", precursors]
        run(*search, *outputs, "--threads", threads, env={"MALLOC_PERTURB_": filling})
        results.append((pin.read_bytes(), precursors.read_bytes()))
    assert results[0][1].count(b"\n") > 100
    assert results[0] == results[1]
