"""``mixsplit network``, which is also the node MixSplitNetwork."""

from mixsplit.formats.outputs import check_outputs
from mixsplit.network.settings import NetworkSettings
from mixsplit_plugin.command import Call, Command, Port
from mixsplit_plugin.commands.library import FASTA_FORMATS, RUN_FORMATS

FILES = {
    "clusters": ("clusters.tsv", "Each spectrum with its cluster and peptide."),
    "pairs": ("pairs.tsv", "The spectral pairs."),
    "tags": ("tags.tsv", "The sequence tags of each star."),
    "sequences": ("sequences.tsv", "The gapped de novo sequences of each star."),
    "shifts": ("shifts.tsv", "The peaks of the histogram of mass differences."),
    "idxml": ("network.idXML", "The identifications."),
    "graphml": ("network.graphml", "The network, for Cytoscape."),
    "report": ("report.html", "The report."),
}
"""The files of the output folder. Each is a port too, since workflows pass files and not folders."""


def _run(call: Call[NetworkSettings]) -> list[str]:
    from mixsplit import spectral_network
    from mixsplit_plugin.report.network.page import write_network_report

    runs, fasta, ids, folders = (call.files[port] for port in ("runs", "fasta", "ids", "output"))
    outputs = [(port, folder / name) for folder in folders for port, (name, _) in FILES.items()]
    with call.executor() as executor:
        usual = {(port, path.resolve()) for port, path in outputs}
        copies = [
            (port, path) for port in FILES for path in call.files[port] if (port, path.resolve()) not in usual
        ]
        check_outputs([path for _, path in outputs + copies], [*runs, *fasta, *ids])
        result = spectral_network(
            runs, fasta=fasta, ids=ids, settings=call.settings, executor=executor, progress=call.progress
        )
        for done, (port, path) in enumerate(outputs + copies):
            call.progress("Writing", done, len(outputs + copies))
            match port:
                case "idxml":
                    result.write_idxml(path)
                case "graphml":
                    result.write_graphml(path)
                case "report":
                    write_network_report(path, result)
                case table:
                    result.write_tsv(path, table)
    written = ", ".join(map(str, [*folders, *(path for _, path in copies)]))
    return [*result.summary().splitlines(), f"Wrote {written}"]


NETWORK = Command(
    words=("network",),
    tool="MixSplitNetwork",
    summary="Find modified and unexpected peptides by linking related spectra, without a database search.",
    ports=(
        Port(
            "runs", "in", "input", RUN_FORMATS, "The runs to link.", required=True, many=True, positional=True
        ),
        Port("fasta", "fasta", "input", FASTA_FORMATS, "Proteins to look the tags up in.", many=True),
        Port("ids", "id", "input", ("idXML",), "A search's results for these runs, to spread.", many=True),
        Port(
            "output",
            "out_dir",
            "folder",
            (),
            "The folder for all results.",
            short="-o",
            holds=tuple(name for name, _ in FILES.values()),
        ),
        *(
            Port(
                port, "out" if port == "idxml" else f"out_{port}", "output", (name.rpartition(".")[2],), help
            )
            for port, (name, help) in sorted(FILES.items(), key=lambda item: item[0] != "idxml")
        ),
    ),
    settings=NetworkSettings,
    run=_run,
)
