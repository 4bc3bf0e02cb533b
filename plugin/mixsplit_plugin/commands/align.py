"""``mixsplit align``, which is also the node MixSplitAlign."""

from mixsplit.errors import OutputError
from mixsplit.unrestricted.settings import AlignSettings
from mixsplit_plugin.command import Call, Command, Port
from mixsplit_plugin.commands.library import FASTA_FORMATS, RUN_FORMATS

PLOT_FORMATS = ("pdf", "png", "svg")


def _run(call: Call[AlignSettings]) -> list[str]:
    from mixsplit import align

    plot = call.file("plot")
    if plot and plot.suffix.lower().lstrip(".") not in PLOT_FORMATS:
        raise OutputError(plot, "needs the extension .pdf, .png or .svg")
    with call.executor() as executor:
        result = align(
            call.files["runs"],
            call.files["fasta"],
            ids=call.files["ids"],
            settings=call.settings,
            executor=executor,
            progress=call.progress,
        )
        if output := call.file("output"):
            result.write_idxml(output)
        if table := call.file("tsv"):
            result.write_tsv(table)
        if plot:
            from mixsplit_plugin.report.alignment import write_plots

            write_plots(result, plot, call.progress)
    written = [str(path) for port in ("output", "tsv", "plot") for path in call.files[port]]
    return [*result.summary().splitlines(), f"Wrote {', '.join(written)}"]


ALIGN = Command(
    words=("align",),
    tool="MixSplitAlign",
    summary="Align spectra to whole proteins, assuming no enzyme, modification list or precursor mass.",
    ports=(
        Port(
            "runs", "in", "input", RUN_FORMATS, "The runs, or a search's residual spectra.",
            required=True, many=True, positional=True,
        ),
        Port("fasta", "fasta", "input", FASTA_FORMATS, "The proteins.", required=True, many=True),
        Port("ids", "id", "input", ("idXML",), "A search's results; only the rest is aligned.", many=True),
        Port("output", "out", "output", ("idXML",), "The identifications.", short="-o"),
        Port("tsv", "out_tsv", "output", ("tsv",), "A table of the alignments."),
        Port("plot", "out_plot", "output", ("pdf",), "Each alignment as PDF, or the best as PNG or SVG."),
    ),
    settings=AlignSettings,
    run=_run,
)  # fmt: skip
