"""The terms of the PSI-MS vocabulary that mzTab and mzIdentML share, and how both name a spectrum."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mixsplit.errors import InputError
from mixsplit.formats.results.identifications import Rows
from mixsplit.formats.runs.registry import run_format
from mixsplit.runtime.paths import StrPath


class Term(NamedTuple):
    """An entry of the vocabulary."""

    accession: str
    name: str


SOFTWARE = Term("MS:1000799", "custom unreleased software tool")
PSM_Q_VALUE = Term("MS:1002354", "PSM-level q-value")
PSM_PEP = Term("MS:1002351", "PSM-level local FDR")
PEPTIDE_Q_VALUE = Term("MS:1001868", "distinct peptide-level q-value")
GROUP_Q_VALUE = Term("MS:1002373", "protein group-level q-value")
_BY_PLACE = Term("MS:1000774", "multiple peak list nativeID format")
_FORMATS = {
    "mzml": (Term("MS:1000584", "mzML format"), Term("MS:1001530", "mzML unique identifier")),
    "mzxml": (Term("MS:1000566", "ISB mzXML format"), Term("MS:1000776", "scan number only nativeID format")),
    "mgf": (Term("MS:1001062", "Mascot MGF format"), _BY_PLACE),
    "ms2": (Term("MS:1001466", "MS2 format"), _BY_PLACE),
}
MIXTURE_COLUMNS = ("component", "alpha", "ion_current_share", "purity", "mz_source", "source")
"""The columns of `Rows.meta` that both formats carry, though the vocabulary has no term for them."""


class RunFile(NamedTuple):
    """Where a run is, its format, and how its spectra are named."""

    uri: str
    format: Term
    id_format: Term

    @classmethod
    def of(cls, run: StrPath) -> "RunFile":
        """Describe a run. One that is no longer there is known by its name."""
        name = Path(Path(run).name.lower().removesuffix(".gz")).suffix[1:]
        with suppress(InputError):
            name = run_format(run).name.lower()
        return cls(Path(run).absolute().as_uri(), *_FORMATS.get(name, _FORMATS["mzml"]))

    @property
    def has_titles(self) -> bool:
        """Whether it is a peak list, whose spectra are named by their places and not by their titles."""
        return self.id_format == _BY_PLACE

    def spectrum_ids(self, rows: Rows) -> list[str]:
        """Return the name of each row's spectrum, in ``id_format``."""
        if self.has_titles:
            return [f"index={index}" for index in rows.meta["spectrum_index"]]
        return list(rows.spectrum_reference)
