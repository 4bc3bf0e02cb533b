"""The format that an output's name asks for. Importing this module is cheap."""

from collections.abc import Collection, Sequence
from pathlib import Path

from mixsplit.errors import SettingsError
from mixsplit.runtime.paths import StrPath

TABLE_FORMATS = ("tsv", "csv", "parquet")
_ALIASES = {"pep.xml": "pepxml", "prot.xml": "protxml", "mzidentml": "mzid", "pq": "parquet", "htm": "html"}
_FROM_IDXML = "write idXML, and convert that with OpenMS's {}"
_ADVICE = {
    **dict.fromkeys(["pepxml", "mzid", "oms"], _FROM_IDXML.format("IDFileConverter")),
    "mztab": _FROM_IDXML.format("MzTabExporter"),
    "protxml": "write idXML, convert it with OpenMS's IDFileConverter, and run the TPP's ProteinProphet",
    "featurexml": "write idXML, and give it to OpenMS's FeatureFinderIdentification",
    "consensusxml": "write one idXML for each run, and give them to OpenMS's ProteomicsLFQ",
    **dict.fromkeys(["mzml", "mzxml", "ms2"], "OpenMS's FileConverter converts spectra"),
    **dict.fromkeys(["xlsx", "xls", "ods"], "a spreadsheet opens a table named .csv"),
    **dict.fromkeys(["feather", "arrow", "h5", "hdf5"], "pandas converts a table named .parquet"),
    **dict.fromkeys(["gz", "zip", "bz2", "xz", "zst"], "compress the file afterwards"),
    **dict.fromkeys([*TABLE_FORMATS, "idxml", "pin", "sqt", "graphml", "html", "pdf"], ""),
}
"""Formats that a reader would expect behind their names, and how else to come by each."""


def named_format(path: StrPath) -> str:
    """Return the extension of a name in lower case, and in its usual spelling.

    >>> named_format("a.b.pep.XML"), named_format("a.mzTab")
    ('pepxml', 'mztab')
    """
    extensions = Path(path).name.lower().split(".")[1:]
    last = "".join(extensions[-1:])
    return _ALIASES.get(".".join(extensions[-2:])) or _ALIASES.get(last, last)


def way_to(path: StrPath) -> str:
    """Say how to come by the format that a name asks for, or return empty text."""
    return _ADVICE.get(named_format(path), "")


def refuse_other_format(path: StrPath, written: Collection[str]) -> None:
    """Refuse the name of a known format that is not among those ``written``. Any other name passes."""
    asked = named_format(path)
    if asked in _ADVICE and asked not in map(str.lower, written):
        parts = (f"{path}: this output can be {', '.join(written)}, but not {asked}", way_to(path))
        raise SettingsError("; ".join(filter(None, parts)))


def run_stem(path: StrPath) -> str:
    """Return a run's name without its folder and its extensions.

    >>> run_stem("data/a.b.mzML.gz")
    'a.b'
    """
    name = Path(path).name
    return Path(name[:-3] if name.lower().endswith(".gz") else name).stem


def idxml_names(runs: Sequence[StrPath]) -> list[str]:
    """Return the name of each run's own idXML. If two share a stem, all are numbered."""
    stems = list(map(run_stem, runs))
    is_clear = len({stem.casefold() for stem in stems}) == len(stems)
    return [f"{stem}.idXML" if is_clear else f"{stem}_{n}.idXML" for n, stem in enumerate(stems, 1)]
