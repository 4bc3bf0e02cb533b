"""Small run files, written without the readers' help, and a way to compare what is read."""

import base64
import zlib

import numpy as np

from mixsplit.formats.runs.registry import read_run
from mixsplit.runtime.skips import Skips

MGF = """BEGIN IONS
TITLE=Café µ; a=b
PEPMASS=500.25 1200.5
CHARGE=2+
RTINSECONDS=61.5
100.5 10.25
200.25 2000
END IONS
BEGIN IONS
TITLE=second
PEPMASS=600.75
CHARGE=3+
300.125 1.5e3
END IONS
"""

MS2 = """H\tExtractor\ttest
S\t7\t7\t500.25
I\tRTime\t1.5
Z\t2\t999.49
Z\t3\t1498.74
100.5 10.25
200.25 20.50
S\t9\t9\t600.75
300.125 15.00
301.125 16.00
302.125 17.00
303.125 18.25
"""


def save(folder, content, name="run"):
    path = folder / name
    path.unlink(missing_ok=True)  # overwriting makes some file systems wait for the disk
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(path, skips=None):
    return list(read_run(path, Skips() if skips is None else skips))


def pairs(peaks):
    return list(zip(peaks.mz.tolist(), peaks.intensity.tolist(), strict=True))


def facts(spectra):
    """Return spectra as plain values."""
    return [
        (s.native_id, s.index, s.precursor_mz, s.charges, s.retention_time, s.isolation, pairs(s.peaks))
        for s in spectra
    ]


def cv(accession, value="", extra=""):
    return f'<cvParam accession="MS:{accession}" value="{value}" {extra}/>'


def encode(values, dtype="<f8", packed=False):
    data = np.asarray(values, dtype).tobytes()
    return base64.b64encode(zlib.compress(data) if packed else data).decode()


def array(kind, text, terms=None):
    terms = cv(1000523) + cv(1000576) if terms is None else terms
    accession = {"mz": 1000514, "intensity": 1000515, "wavelength": 1000617, "mobility": 1003006}[kind]
    return f"<binaryDataArray>{terms}{cv(accession)}<binary>{text}</binary></binaryDataArray>"


def precursor(mz=500.25, charge=2, window=None, ion=""):
    """``window`` is the target, the lower offset and the upper offset."""
    isolation = "".join(map(cv, (1000827, 1000828, 1000829), window or ()))
    ion += (cv(1000744, mz) if mz is not None else "") + (cv(1000041, charge) if charge is not None else "")
    return (
        f"<precursor><isolationWindow>{isolation}</isolationWindow>"
        f"<selectedIonList><selectedIon>{ion}</selectedIon></selectedIonList></precursor>"
    )


def spectrum(name="s", level=2, seconds=None, mz=(100.5, 200.25), intensity=(10, 20), **parts):
    """Return a <spectrum> on one line. ``parts`` may give its terms, scan, precursors and arrays."""
    time = "" if seconds is None else cv(1000016, seconds, 'unitAccession="UO:0000010"')
    arrays = parts.get("arrays", array("mz", encode(mz)) + array("intensity", encode(intensity)))
    return (
        f'<spectrum id="{name}" defaultArrayLength="{len(mz)}">'
        f"{cv(1000511, level) if level else ''}{parts.get('terms', '')}"
        f"<scanList><scan>{time}{parts.get('scan', '')}</scan></scanList>"
        f"<precursorList>{parts.get('precursors', precursor() if level > 1 else '')}</precursorList>"
        f"<binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>"
    )


def mzml(*spectra, head=""):
    """Return a document whose first spectrum is on line 3."""
    return "\n".join(
        [
            '<?xml version="1.0" encoding="utf-8"?>',
            f'<mzML xmlns="http://psi.hupo.org/ms/mzml">{head}<run><spectrumList>',
            *spectra,
            "</spectrumList></run></mzML>\n",
        ]
    )


MZML = mzml(
    spectrum("survey", 1, 10, (499, 500.25), (5, 6)),
    spectrum("Café", 2, 11, precursors=precursor(window=(500.5, 1, 2))),
    spectrum(
        "packed",
        arrays=array("mz", encode([1, 2], packed=True), cv(1000523) + cv(1000574))
        + array("intensity", encode([3, 4], "<f4"), cv(1000521)),
    ),
)

MZXML = f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<mzXML><msRun><dataProcessing centroided="1"/>
<scan num="1" msLevel="1" peaksCount="2" retentionTime="PT1M1.5S">
<peaks precision="32" byteOrder="network" pairOrder="m/z-int">{encode([400, 1, 500.25, 2], ">f4")}</peaks>
<scan num="2" msLevel="2" peaksCount="2" retentionTime="PT62S">
<precursorMz possibleCharges="2,3" windowWideness="3">500.25</precursorMz>
<peaks precision="64" compressionType="zlib">{encode([100.5, 10, 200.25, 20], ">f8", packed=True)}</peaks>
<scan num="3" msLevel="3" peaksCount="1"><peaks>{encode([90, 9], ">f4")}</peaks></scan>
</scan></scan>
<scan num="4" msLevel="2" peaksCount="1"><precursorMz precursorCharge="4">600.75</precursorMz>
<peaks contentType="m/z">{encode([300.5], ">f4")}</peaks>
<peaks contentType="intensity">{encode([7], ">f4")}</peaks></scan>
</msRun></mzXML>
"""

SAMPLES = {"run.mgf": MGF, "run.ms2": MS2, "run.mzML": MZML, "run.mzXML": MZXML}
