"""The registry of run formats, and the one way to read a run."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from mixsplit.errors import EmptyInputError, InputError
from mixsplit.formats import signatures
from mixsplit.formats.runs import mgf, ms2, mzml, mzxml
from mixsplit.formats.runs.acquisition import PARTLY_B_AND_Y, WITHOUT_B_AND_Y
from mixsplit.formats.runs.centroid import centroid, needs_centroiding
from mixsplit.formats.runs.foreign import refuse_old_format, refuse_vendor_file
from mixsplit.formats.runs.mobility import has_repeated_points, join_frames, sum_equal_points, sum_near_points
from mixsplit.formats.runs.scan import Place, Scan
from mixsplit.formats.runs.selection import MAX_SELECTED_IONS, per_window
from mixsplit.formats.runs.survey import with_surveys
from mixsplit.formats.text import read_head_text
from mixsplit.runtime.paths import StrPath
from mixsplit.runtime.skips import Skips
from mixsplit.spectra.spectrum import Peaks, Spectrum


@dataclass(frozen=True)
class RunFormat:
    """A format, known by a ``signature`` near the start of a file, or else by its name as an extension."""

    name: str
    signature: re.Pattern[str]
    read: Callable[[StrPath], Iterator[Scan]]
    has_surveys: bool = False


RUN_FORMATS = (
    RunFormat("mzML", signatures.MZML, mzml.read_mzml, has_surveys=True),
    RunFormat("mzXML", signatures.MZXML, mzxml.read_mzxml, has_surveys=True),
    RunFormat("MGF", signatures.BEGIN_IONS, mgf.read_mgf),
    RunFormat("ms2", signatures.SCAN_LINE, ms2.read_ms2),
)


_TAIL_BYTES = 64
_WHOLE_ENDING = re.compile(rb"(mzml>|mzxml>|msrun>|end ions)$")


def read_run(path: StrPath, skips: Skips, without_precursor: str = "") -> Iterator[Spectrum]:
    """Yield the MS2 spectra of a run as centroids, in the file's order and in bounded memory.

    Spectra that cannot be searched are counted in ``skips``; MS1 scans are not among them. A spectrum
    without a precursor is yielded, since an open search can use it, unless ``without_precursor`` gives
    a reason to skip it. A scan whose selected ions lie apart is yielded once for each, with the same
    ``native_id`` and ``index``.

    Raises
    ------
    InputError
        If the file is damaged, is past a limit, or has no usable spectrum. In a text format this may
        come after other spectra have been yielded.
    """
    form = run_format(path)
    scans = _usable_scans(path, form, skips, without_precursor)
    if form.has_surveys:
        yield from with_surveys(scans)
    else:
        yield from (scan.spectrum for scan in scans if scan.level == 2)


def run_format(path: StrPath) -> RunFormat:
    """Recognise a run. This is quick, so a caller can refuse a wrong file before any long work."""
    extension = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    refuse_vendor_file(path, extension)
    head = read_head_text(path)
    for form in RUN_FORMATS:
        if form.signature.search(head):
            return form
    if not head.strip():
        raise EmptyInputError(path, "is empty")
    refuse_old_format(path, head)
    for form in RUN_FORMATS:
        if extension == f".{form.name.lower()}":
            return form
    names = ", ".join(form.name for form in RUN_FORMATS)
    raise InputError(path, f"is not a run in a known format ({names})")


def check_run(path: Path) -> None:
    """Raise the InputError of a file that is no run, or is cut short. A sound one is hardly read."""
    looks_cut = False
    if run_format(path).name != "ms2":
        with suppress(OSError), path.open("rb") as file:
            is_plain = file.read(2).isascii()
            file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
            looks_cut = is_plain and not _WHOLE_ENDING.search(file.read().rstrip().lower())
    if looks_cut:
        deque(read_run(path, Skips()), maxlen=0)


def _usable_scans(path: StrPath, form: RunFormat, skips: Skips, without_precursor: str) -> Iterator[Scan]:
    """Yield centroided scans of levels 1 and 2."""
    found, unusable = False, {}
    for scan in join_frames(form.read(path)):
        if reason := why_unusable(scan, without_precursor):
            unusable[reason] = True
            if scan.level != 1 or scan.is_calibration:
                skips.add(reason, path, f"line {scan.line}")
            continue
        if scan.level == 1:
            unusable["MS1 scans"] = True
        found = found or scan.level == 2
        notes = list(dict.fromkeys(scan.notes))
        if (peaks := centroids_of(scan, notes)) is not scan.spectrum.peaks:
            scan = scan._replace(spectrum=replace(scan.spectrum, peaks=peaks))
        if scan.level == 1:
            yield scan
            continue
        if len(scan.further_ions) >= MAX_SELECTED_IONS:
            cause = f"has more than the limit of {MAX_SELECTED_IONS} selected ions"
            raise Place(path, scan.line).error(cause)
        if scan.activation in PARTLY_B_AND_Y:
            notes.append(f"{scan.activation} activation, searched for its b and y ions only")
        spectra = per_window(scan.spectrum, scan.further_ions, notes)
        for note in notes:
            skips.note(note, path, f"line {scan.line}")
        for spectrum in spectra:
            yield scan if spectrum is scan.spectrum else scan._replace(spectrum=spectrum)
    if not found:
        only = f" (found only: {'; '.join(unusable)})" if unusable else ""
        raise EmptyInputError(path, f"holds no usable MS2 spectrum{only}")


def centroids_of(scan: Scan, notes: list[str]) -> Peaks:
    """Return one peak for each ion of a scan."""
    peaks = scan.spectrum.peaks
    if scan.spans_mobility:
        peaks = sum_equal_points(peaks)
        is_profile = scan.is_profile and needs_centroiding(peaks, is_profile=True)
        return centroid(peaks) if is_profile else sum_near_points(peaks)
    if needs_centroiding(peaks, scan.is_profile):
        return centroid(peaks)
    if has_repeated_points(peaks):
        notes.append("peaks that repeat within 5 ppm, as those of ion mobility scans do, and were summed")
        return sum_near_points(peaks)
    return peaks


def why_unusable(scan: Scan, without_precursor: str) -> str:
    if scan.is_calibration:
        return "calibration (lock mass) scan"
    if scan.level < 1:
        return "not a mass spectrum"
    if scan.level > 2:
        return "MS3 or higher"
    if scan.is_negative or min(scan.spectrum.charges, default=0) < 0:
        return "negative ion mode"
    if scan.level == 2 and scan.activation in WITHOUT_B_AND_Y:
        return f"{scan.activation} activation, which gives c and z ions where MixSplit searches b and y"
    if not len(scan.spectrum.peaks.mz):
        return "no peaks"
    has_precursor = scan.spectrum.precursor_mz or any(ion.mz for ion in scan.further_ions)
    return "" if scan.level == 1 or has_precursor else without_precursor
