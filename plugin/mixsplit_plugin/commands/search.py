"""``mixsplit search``, which is also the node MixSplitSearch."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from mixsplit.errors import SettingsError
from mixsplit.formats.results.names import run_stem
from mixsplit.settings import SearchSettings
from mixsplit_plugin.command import Call, Command, Port
from mixsplit_plugin.commands.library import FASTA_FORMATS, LIBRARY_FORMATS, RUN_FORMATS

if TYPE_CHECKING:
    from mixsplit import SearchResult
    from mixsplit.formats.runs.design import Sample

log = logging.getLogger(__name__)


def _run(call: Call[SearchSettings]) -> list[str]:
    from mixsplit.results.summary import detail_lines
    from mixsplit.searching import SearchFiles, open_search

    files = SearchFiles(*(call.files[name] for name in SearchFiles._fields))
    design = _design(call)
    keeps_peaks = bool(call.files["report"] or call.files["residuals"])
    with (
        call.executor() as executor,
        open_search(files, call.settings, executor, call.progress, keeps_peaks) as result,
    ):
        call.faults.extend(result._experiment.faults)
        call.details.extend(detail_lines(result._census))
        outputs = [
            (path, write) for port, write in _writers(result, design).items() for path in call.files[port]
        ]
        for done, (path, write) in enumerate(outputs):
            call.progress("Writing", done, len(outputs))
            write(path)
        written = [*(str(path) for path, _ in outputs), *_write_per_run(result, call)]
    return [*result.summary().splitlines(), f"Wrote {', '.join(written)}"]


def _design(call: Call[SearchSettings]) -> "dict[Path, Sample]":
    """Read the experimental design before the search, so that a fault in it costs no time."""
    from mixsplit.formats.runs.design import Sample, read_design

    runs, design, table = call.files["runs"], call.file("design"), call.file("msstats")
    if design and not table:
        raise SettingsError("--design is for --msstats; name that output too")
    if design:
        return read_design(design, runs)
    if table:  # No error, since KNIME names a file for every output port.
        log.warning("Without --design, each run is a condition of its own in %s.", table)
    return {run: Sample(run_stem(run), str(number), 1) for number, run in enumerate(runs, 1)}


def _writers(result: "SearchResult", design: "dict[Path, Sample]") -> dict[str, Callable[[Path], None]]:
    """Return what writes the file of each port."""
    from mixsplit_plugin.report import write_report

    return {
        "output": result.write_idxml,
        "mztab": result.write_mztab,
        "mzid": result.write_mzid,
        "tsv": result.write_tsv,
        "peptides": partial(result.write_tsv, table="peptides"),
        "proteins": partial(result.write_tsv, table="proteins"),
        "precursors": partial(result.write_tsv, table="precursors"),
        "msstats": partial(result._write_msstats, design=design),
        "report": partial(write_report, result),
        "pin": result.write_pin,
        "residuals": result.write_residuals,
    }


def _write_per_run(result: "SearchResult", call: Call[SearchSettings]) -> list[str]:
    """Write the file of each run that was not left out, and return the words that tell of them."""
    if not (named := dict(zip(call.files["runs"], call.files["per_run"], strict=False))):
        return []
    paths = [named[run] for run in result._experiment.paths]
    for number, path in enumerate(paths):
        result._write_runs(path, [number])
    return [f"{paths[0]} and the idXML of {len(paths) - 1} more run(s)" if paths[1:] else str(paths[0])]


def _table(name: str, help: str) -> Port:
    return Port(name, f"out_{name}", "output", ("tsv",), f"{help} CSV or Parquet if the name ends so.")


_INPUTS = (
    Port(
        "runs",
        "in",
        "input",
        RUN_FORMATS,
        "The runs to search, a folder of them, or a .txt file that lists them.",
        required=True,
        many=True,
        positional=True,
    ),
    Port("library", "lib", "input", LIBRARY_FORMATS, "A built library, or library files.", many=True),
    Port(
        "fasta",
        "fasta",
        "input",
        FASTA_FORMATS,
        "Proteins to map peptides to or, with no library, to search.",
        many=True,
    ),
    Port("ids", "id", "input", ("idXML",), "Another engine's results for these runs, to add to.", many=True),
    Port(
        "design",
        "design",
        "input",
        ("tsv", "txt"),
        "Each run's condition, for --msstats: SDRF, or OpenMS's experimental design.",
    ),
)
_OUTPUTS = (
    Port(
        "output",
        "out",
        "output",
        ("idXML",),
        "The identifications, as idXML, or as mzTab or mzIdentML if the name ends in .mzTab or .mzid.",
        short="-o",
        by_name=("mzTab", "mzid"),
    ),
    Port(
        "per_run",
        "out_per_run",
        "output",
        ("idXML",),
        "One idXML for each run, with the error rates of all runs together.",
        many=True,
        per_run=True,
    ),
    Port(
        "mztab",
        "out_mztab",
        "output",
        ("mzTab",),
        "Proteins, peptides and PSMs as mzTab 1.0, with quantities.",
    ),
    Port("mzid", "out_mzid", "output", ("mzid",), "PSMs and protein groups as mzIdentML 1.2."),
    _table("tsv", "A table of the PSMs."),
    _table("peptides", "A table of the peptides, with their quantities."),
    _table("proteins", "A table of the protein groups, with their quantities."),
    _table("precursors", "A table of each run's precursors, with their quantities."),
    Port(
        "msstats", "out_msstats", "output", ("csv",), "The input of MSstats, with the conditions of --design."
    ),
    Port("report", "out_report", "output", ("html",), "A page with charts and each mixture's plot."),
    Port(
        "pin",
        "out_pin",
        "output",
        ("pin",),
        "Percolator's input, with decoys, whatever the FDR.",
        by_name=("tsv",),
    ),
    Port(
        "residuals",
        "out_residuals",
        "output",
        ("mgf",),
        "The peaks that accepted peptides leave.",
        is_source=True,
    ),
)

SEARCH = Command(
    words=("search",),
    tool="MixSplitSearch",
    summary="Find the peptides of each spectrum, with their abundances and error rates.",
    ports=(*_INPUTS, *_OUTPUTS),
    settings=SearchSettings,
    run=_run,
)
