"""The jobs that compile all that real ones use. ``mixsplit prepare`` runs this module in an empty folder.

To cover a new kernel, add a command that reaches it to `JOBS`. tests/plugin/test_rehearsal.py names the
kernels that none does.
"""

from contextlib import redirect_stdout
from io import StringIO

from mixsplit_plugin.cli import cli
from mixsplit_plugin.rehearsal.inputs import read_rare_peaks, write_inputs

_OUTPUTS = "-o a.idXML --tsv a.tsv --peptides p.tsv --proteins q.tsv --pin a.pin --report a.html"
JOBS = {
    "library search": [
        f"search run.mzML --library library.msp --fasta proteins.fasta {_OUTPUTS} --residuals rest.mgf",
        "library build a.idXML --runs run.mzML --shards 2 -o own.mixlib",
        "search rest.mgf --library own.mixlib --window open --mixgf joint --tsv b.tsv",
        "plot a.tsv run.mzML -o a.svg",
    ],
    "FASTA search": [
        "search run.mzML --fasta proteins.fasta --ids a.idXML -o b.idXML",
        "search rest.mgf --fasta proteins.fasta --specificity semi --tsv f.tsv",
    ],
    "quantities": ["search run.mzML other/run.mzML --library library.msp --precursors i.csv -o a.mzTab"],
    "DIA": [
        "search dia1.mzML dia2.mzML --library dia.msp --precursors d.tsv",
        "search dia1.mzML --fasta dia.fasta --tsv e.tsv",
    ],
    "network": ["network run.mzML variants.mgf --pair-fdr 0.5 --fasta proteins.fasta -o network"],
    "alignment": ["align rest.mgf --fasta proteins.fasta -o c.idXML --tsv c.tsv"],
}
"""The commands of each kind of job, in order: a later one may read what an earlier one wrote."""


def rehearse() -> None:
    """Do the jobs in the current folder, and print the name of each as it begins."""
    print("Preparing: reading runs", flush=True)
    write_inputs()
    read_rare_peaks()
    for name, commands in JOBS.items():
        print(f"Preparing: {name}", flush=True)
        for command in commands:
            run_command(command.split())


def run_command(words: list[str]) -> None:
    """Run a command silently, and all of it in this process."""
    here = ["--threads", "1", "--broker", "none"] if words[0] in ("search", "network", "align") else []
    with redirect_stdout(StringIO()):
        cli.main([*words, *here], standalone_mode=False)


if __name__ == "__main__":
    rehearse()
