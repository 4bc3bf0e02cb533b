"""The files of an example, which appear together or not at all."""

from pathlib import Path

from mixsplit.errors import OutputError
from mixsplit.formats.outputs import atomic, together
from mixsplit.formats.runs.simple_mzml import write_mzml
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import Spectrum


def write_files(
    folder: StrPath, runs: dict[str, list[Spectrum]], library: str, fasta: str, truth: str
) -> list[Path]:
    """Write some runs by name, then library.msp, proteins.fasta and truth.tsv; return their paths."""
    texts = {"library.msp": library, "proteins.fasta": fasta, "truth.tsv": truth}
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(folder, f"cannot be made: {error.strerror}") from error
    with together():
        for name, scans in runs.items():
            write_mzml(Path(folder, name), scans, "Simulated by mixsplit example")
        for name, text in texts.items():
            with atomic(Path(folder, name)) as temporary:
                temporary.write_text(text, encoding="utf-8", newline="\n")
    return [Path(folder, name) for name in (*runs, *texts)]
