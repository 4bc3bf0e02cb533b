"""A psims writer that stays off the network, which it would otherwise ask for each vocabulary."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, BinaryIO

from psims.controlled_vocabulary import OBOCache
from psims.mzid import MzIdentMLWriter
from psims.mzid.components import MzIdentML, default_cv_list
from psims.xml import CV, CVCollection

from mixsplit.chemistry.peptide import Modification


class _Unimod(CV):  # type: ignore[misc]
    """Some records of Unimod. psims would download it whatever it is told, and take seconds to load it."""

    def __init__(self, modifications: Iterable[Modification]) -> None:
        super().__init__("UNIMOD", "UNIMOD", "http://www.unimod.org/obo/unimod.obo")
        named = {f"UNIMOD:{one.unimod}": one.name for one in modifications if one.unimod}
        self._records = {accession: {"id": accession, "name": name} for accession, name in named.items()}

    def load(self, handle: object = None) -> dict[str, dict[str, str]]:
        return self._records


class OfflineWriter(MzIdentMLWriter):  # type: ignore[misc]
    """Writes mzIdentML 1.2 with the vocabularies that psims comes with, and these ``modifications``."""

    def __init__(self, out: BinaryIO, modifications: Iterable[Modification], date: datetime) -> None:
        bundled = OBOCache(enabled=False, use_remote=False)
        super().__init__(out, close=False, missing_reference_is_error=True, vocabulary_resolver=bundled)
        kept = [vocabulary for vocabulary in default_cv_list if vocabulary.id in ("PSI-MS", "UO")]
        self.context.vocabularies = CVCollection([*kept, _Unimod(modifications)])
        self._date = date

    def toplevel_tag(self) -> Any:
        """Return the root element, with the date given."""
        return MzIdentML(id="MixSplit", version="1.2.0", creationDate=f"{self._date:%Y-%m-%dT%H:%M:%S}")

    def forget(self, *tags: str) -> None:
        """Drop the IDs of some kinds of element, which psims would hold until the end."""
        for tag in tags:
            self.context.pop(tag, None)
