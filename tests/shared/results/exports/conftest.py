import pytest

from mixsplit import SearchSettings, search
from tests.labelled import LABEL, write_labelled


@pytest.fixture(scope="package")
def labelled(tmp_path_factory):
    """A search of a FASTA file that writes everything, its folder, and the sequence of each protein."""
    folder = tmp_path_factory.mktemp("labelled")
    write_labelled(folder, scans=120)
    lines = (folder / "proteins.fasta").read_text().splitlines()
    settings = SearchSettings(fixed_modifications=LABEL, variable_modifications=["Methyl (E)"], fdr=1)
    runs = [folder / "one.mzML", folder / "two.mzML"]
    result = search(runs, fasta=folder / "proteins.fasta", settings=settings, threads=1)
    return (
        result,
        folder,
        {header[1:].split()[0]: text for header, text in zip(lines[::2], lines[1::2], strict=True)},
    )
