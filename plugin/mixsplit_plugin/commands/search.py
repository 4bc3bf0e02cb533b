"""``mixsplit search``, which is also the node MixSplitSearch."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from mixsplit.errors import SettingsError
from mixsplit.settings import SearchSettings
from mixsplit_plugin.command import Call, Command, Port
from mixsplit_plugin.commands.library import FASTA_FORMATS, LIBRARY_FORMATS, RUN_FORMATS


def _run(call: Call[SearchSettings]) -> list[str]:
    from mixsplit.searching import SearchFiles, open_search
    from mixsplit_plugin.report import write_report

    if not SEARCH.written(call.files):
        raise SettingsError("name an output, such as -o result.idXML or --peptides peptides.tsv")
    files = SearchFiles(*(call.files[name] for name in SearchFiles._fields))
    keeps_peaks = bool(call.files["report"] or call.files["residuals"])
    with (
        call.executor() as executor,
        open_search(files, call.settings, executor, call.progress, keeps_peaks) as result,
    ):
        call.faults.extend(result._experiment.faults)
        writers: dict[str, Callable[[Path], None]] = {
            "output": result.write_idxml,
            "tsv": result.write_tsv,
            "precursors": partial(result.write_tsv, table="precursors"),
            "peptides": partial(result.write_tsv, table="peptides"),
            "proteins": partial(result.write_tsv, table="proteins"),
            "report": partial(write_report, result),
            "pin": result.write_pin,
            "residuals": result.write_residuals,
        }
        written = []
        for port, write in writers.items():
            for path in call.files[port]:
                write(path)
                written.append(str(path))
    return [*result.summary().splitlines(), f"Wrote {', '.join(written)}"]


SEARCH = Command(
    words=("search",),
    tool="MixSplitSearch",
    summary="Find the peptides of each spectrum, with their abundances and error rates.",
    ports=(
        Port(
            "runs",
            "in",
            "input",
            RUN_FORMATS,
            "The runs to search.",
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
        Port(
            "ids", "id", "input", ("idXML",), "Another engine's results for these runs, to add to.", many=True
        ),
        Port("output", "out", "output", ("idXML",), "The identifications.", short="-o"),
        Port("tsv", "out_tsv", "output", ("tsv",), "A table of the components."),
        Port("precursors", "out_precursors", "output", ("tsv",), "Each run's peptide ions, with quantities."),
        Port("peptides", "out_peptides", "output", ("tsv",), "The peptides, with quantities in each run."),
        Port("proteins", "out_proteins", "output", ("tsv",), "The protein groups, likewise."),
        Port("report", "out_report", "output", ("html",), "A page with charts and each mixture's plot."),
        Port("pin", "out_pin", "output", ("pin",), "Percolator's input, with decoys, whatever the FDR."),
        Port(
            "residuals",
            "out_residuals",
            "output",
            ("mgf",),
            "The peaks that accepted peptides leave.",
            is_source=True,
        ),
    ),
    settings=SearchSettings,
    run=_run,
)
