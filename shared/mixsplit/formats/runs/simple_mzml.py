"""Write centroided scans as indexed mzML, with no more than a search needs. Simulated runs use this."""

import base64
import hashlib
from collections.abc import Iterator, Sequence

from mixsplit.formats.outputs import atomic
from mixsplit.runtime.arrays import Floats
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import Spectrum
from mixsplit.version import __version__

_MZ = ' unitCvRef="MS" unitAccession="MS:1000040" unitName="m/z"'
_COUNTS = ' unitCvRef="MS" unitAccession="MS:1000131" unitName="number of detector counts"'
_SECONDS = ' unitCvRef="UO" unitAccession="UO:0000010" unitName="second"'
_REFERENCES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"})
_HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<indexedmzML xmlns="http://psi.hupo.org/ms/mzml">
<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">
<cvList count="2">
<cv id="MS" fullName="PSI Mass Spectrometry Ontology" URI="http://purl.obolibrary.org/obo/ms.obo"/>
<cv id="UO" fullName="Unit Ontology" URI="http://purl.obolibrary.org/obo/uo.obo"/>
</cvList>
<fileDescription><fileContent>
<cvParam cvRef="MS" accession="MS:1000580" name="MSn spectrum"/>
</fileContent></fileDescription>
<sampleList count="1"><sample id="sample" name="{sample}"/></sampleList>
<softwareList count="1"><software id="mixsplit" version="{version}">
<cvParam cvRef="MS" accession="MS:1000799" name="custom unreleased software tool" value="MixSplit"/>
</software></softwareList>
<instrumentConfigurationList count="1"><instrumentConfiguration id="instrument">
<cvParam cvRef="MS" accession="MS:1000031" name="instrument model"/>
</instrumentConfiguration></instrumentConfigurationList>
<dataProcessingList count="1"><dataProcessing id="writing"><processingMethod order="0" softwareRef="mixsplit">
<cvParam cvRef="MS" accession="MS:1000544" name="Conversion to mzML"/>
</processingMethod></dataProcessing></dataProcessingList>
<run id="run" defaultInstrumentConfigurationRef="instrument" sampleRef="sample">
<spectrumList count="{count}" defaultDataProcessingRef="writing">
"""


def write_mzml(path: StrPath, scans: Sequence[Spectrum], sample_name: str) -> None:
    """Write scans in the order given. One without a precursor m/z is an MS1 scan."""
    head = _HEAD.format(sample=sample_name.translate(_REFERENCES), version=__version__, count=len(scans))
    with atomic(path) as temporary, temporary.open("w+b") as out:
        out.write(head.encode())
        offsets = []
        for index, scan in enumerate(scans):
            name = scan.native_id.translate(_REFERENCES)
            offsets.append(f'<offset idRef="{name}">{out.tell()}</offset>\n')
            out.write(f'<spectrum index="{index}" id="{name}" '.encode())
            out.write("\n".join([*_spectrum(scan), ""]).encode())
        out.write(b"</spectrumList>\n</run>\n</mzML>\n")
        out.write(
            f'<indexList count="1">\n<index name="spectrum">\n{"".join(offsets)}</index>\n</indexList>\n'
            f"<indexListOffset>{out.tell()}</indexListOffset>\n<fileChecksum>".encode()
        )
        out.seek(0)
        checksum = hashlib.file_digest(out, lambda: hashlib.sha1(usedforsecurity=False)).hexdigest()
        out.write(f"{checksum}</fileChecksum>\n</indexedmzML>\n".encode())


def _spectrum(scan: Spectrum) -> Iterator[str]:
    is_survey = scan.precursor_mz is None
    yield f'defaultArrayLength="{len(scan.peaks.mz)}">'
    yield _term(1000511, "ms level", 1 if is_survey else 2)
    yield _term(1000579, "MS1 spectrum") if is_survey else _term(1000580, "MSn spectrum")
    yield _term(1000127, "centroid spectrum")
    yield f'<scanList count="1">{_term(1000795, "no combination")}<scan>'
    if scan.retention_time is not None:
        yield _term(1000016, "scan start time", scan.retention_time, _SECONDS)
    yield "</scan></scanList>"
    if scan.precursor_mz is not None:
        yield from _precursor(scan, scan.precursor_mz)
    yield '<binaryDataArrayList count="2">'
    yield _array(scan.peaks.mz, 8, _term(1000514, "m/z array", unit=_MZ))
    yield _array(scan.peaks.intensity, 4, _term(1000515, "intensity array", unit=_COUNTS))
    yield "</binaryDataArrayList>\n</spectrum>"


def _precursor(scan: Spectrum, mz: float) -> Iterator[str]:
    yield '<precursorList count="1"><precursor>'
    if scan.isolation:
        yield "<isolationWindow>"
        yield _term(1000827, "isolation window target m/z", mz, _MZ)
        yield _term(1000828, "isolation window lower offset", round(mz - scan.isolation[0], 9), _MZ)
        yield _term(1000829, "isolation window upper offset", round(scan.isolation[1] - mz, 9), _MZ)
        yield "</isolationWindow>"
    yield '<selectedIonList count="1"><selectedIon>'
    yield _term(1000744, "selected ion m/z", mz, _MZ)
    term = (1000041, "charge state") if len(scan.charges) == 1 else (1000633, "possible charge state")
    yield from (_term(*term, charge) for charge in scan.charges)
    yield "</selectedIon></selectedIonList>"
    yield f"<activation>{_term(1000044, 'dissociation method')}</activation>"
    yield "</precursor></precursorList>"


def _array(values: Floats, width: int, kind: str) -> str:
    text = base64.b64encode(values.astype(f"<f{width}").tobytes()).decode()
    precision = _term(1000523, "64-bit float") if width == 8 else _term(1000521, "32-bit float")
    terms = "\n".join([precision, _term(1000576, "no compression"), kind])
    return (
        f'<binaryDataArray encodedLength="{len(text)}">\n{terms}\n<binary>{text}</binary></binaryDataArray>'
    )


def _term(accession: int, name: str, value: float | str = "", unit: str = "") -> str:
    return f'<cvParam cvRef="MS" accession="MS:{accession}" name="{name}" value="{value}"{unit}/>'
