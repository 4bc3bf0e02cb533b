"""``mixsplit library build``, which is also the node MixSplitLibrary."""

from mixsplit.settings import LibrarySettings
from mixsplit_plugin.command import Call, Command, Port

RUN_FORMATS = ("mzML", "mzXML", "mgf", "ms2", "gz")
_PEAK_LISTS = ("msp", "sptxt", "txt", "json")
_DATABASES = ("blib", "dlib", "elib")
_ASSAYS = ("tsv", "csv", "pqp")
LIBRARY_FORMATS = ("mixlib", *_PEAK_LISTS, *_DATABASES, *_ASSAYS, "mgf", "gz")
FASTA_FORMATS = ("fasta", "fa", "gz")


def _run(call: Call[LibrarySettings]) -> list[str]:
    from mixsplit import build_library

    (output,) = call.files["output"]
    info = build_library(
        call.files["sources"],
        output,
        runs=call.files["runs"],
        fasta=call.files["fasta"],
        settings=call.settings,
        progress=call.progress,
    )
    skipped = info["skipped"]
    assert isinstance(skipped, list)
    counts = "{entries_read:,} entries read; {targets:,} targets and {decoys:,} decoys".format(**info)
    if not call.files["sources"]:
        counts = "{entries_read:,} proteins read; {targets:,} target and {decoys:,} decoy ions".format(**info)
    return [f"{counts} in {info['shards']} shard(s).", *skipped, f"Wrote {output}"]


BUILD = Command(
    words=("library", "build"),
    tool="MixSplitLibrary",
    summary="Build a library from library files, from search results with their runs, or from a FASTA file.",
    ports=(
        Port(
            "sources",
            "in",
            "input",
            (*LIBRARY_FORMATS, "idXML"),
            "Library files, or idXML results.",
            many=True,
            positional=True,
        ),
        Port("runs", "runs", "input", RUN_FORMATS, "The runs that idXML results identify.", many=True),
        Port(
            "fasta",
            "fasta",
            "input",
            FASTA_FORMATS,
            "Proteins to map peptides to or, with no source, to digest.",
            many=True,
        ),
        Port(
            "output",
            "out",
            "output",
            ("mixlib",),
            "The library to write.",
            required=True,
            short="-o",
            is_source=True,
        ),
    ),
    settings=LibrarySettings,
    run=_run,
    distributed=False,
)
