"""Helpers for tests that run OpenMS's own tools, or read idXML with OpenMS's own reader."""

import os
import shutil
from pathlib import Path

from lxml import etree

from tests.support import PROJECT, SCRIPTS, absent, program, run


def topp(tool, *words, **options):
    return run(program(tool), *words, **options)


def load_idxml(path):
    """Return the runs and the identifications as pyopenms reads them."""
    import pyopenms

    runs, identifications = [], pyopenms.PeptideIdentificationList()
    pyopenms.IdXMLFile().load(str(path), runs, identifications)
    return runs, list(identifications)


def idxml_text(identifications, engine="Engine", run_name=""):
    """Return an idXML file around PeptideIdentification elements, with one target and one decoy protein."""
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<IdXML version="1.5">
<SearchParameters id="SP" db="x.fasta" db_version="" mass_type="monoisotopic" charges="2"
 precursor_peak_tolerance="10" peak_mass_tolerance="0.5"/>
<IdentificationRun date="2020-01-01T00:00:00" search_engine="{engine}" search_engine_version="1"
 search_parameters_ref="SP">
<ProteinIdentification score_type="" higher_score_better="true">
<ProteinHit id="T" accession="Größe" score="0"/><ProteinHit id="D" accession="DECOY_1" score="0"/>
<UserParam type="stringList" name="spectra_data" value="[{run_name}]"/>
</ProteinIdentification>
{"".join(identifications)}
</IdentificationRun>
</IdXML>
"""


def identification(*hits, score_type="q-value", higher=False, params=None, **attributes):
    """Return a PeptideIdentification; ``attributes`` are such as RT, MZ and spectrum_reference."""
    given = " ".join(f'{name}="{value}"' for name, value in attributes.items() if value is not None)
    return (
        f'<PeptideIdentification score_type="{score_type}" higher_score_better="{str(higher).lower()}" '
        f"{given}>{''.join(hits)}{_params(params)}</PeptideIdentification>\n"
    )


def hit(sequence="PEPTIDEK", score=0.0, charge=2, protein="T", params=None):
    references = f'protein_refs="{protein}"' if protein else ""
    return (
        f'<PeptideHit score="{score}" sequence="{sequence}" charge="{charge}" {references}>'
        f"{_params(params)}</PeptideHit>"
    )


def _params(params):
    return "".join(f'<UserParam type="float" name="{k}" value="{v}"/>' for k, v in (params or {}).items())


def openms_share():
    """Return the shared data of the OpenMS on the PATH."""
    prefix = Path(program("IDFilter")).resolve().parents[1]
    found = [path for name in ("OpenMS", "openms") if (path := prefix / "share" / name).is_dir()]
    return found[0] if found else absent("OpenMS's shared data is not installed")


def private_openms(folder, more=()):
    """Make an installation to tamper with, of copied programs and linked data. Return its environment."""
    share = folder / "share" / "OpenMS"
    (share / "TOOLS").mkdir(parents=True)
    (folder / "bin").mkdir()
    for name in ("ExecutePipeline", "IDFilter", "IDMerger", "INIUpdater", *more):
        shutil.copy(program(name), folder / "bin")
    for path in openms_share().iterdir():
        if path.name != "TOOLS":
            (share / path.name).symlink_to(path)
    (folder / "tmp").mkdir(mode=0o700)
    return {
        "PATH": os.pathsep.join([str(folder / "bin"), str(SCRIPTS), os.environ["PATH"]]),
        "OPENMS_DATA_PATH": str(share),
        **dict.fromkeys(["OPENMS_HOME_PATH", "TMPDIR", "XDG_RUNTIME_DIR"], str(folder / "tmp")),
    }


def execute(workflow, inputs, folder, env):
    """Run a workflow with the resource file that is shipped, and return its output files."""
    folder.mkdir()
    resources = etree.parse(PROJECT / "deploy/mixsplit.trf")
    for urls, paths in zip(resources.iter("ITEMLIST"), inputs, strict=True):
        urls[:] = [etree.Element("LISTITEM", value=path.as_uri()) for path in paths]
    resources.write(folder / "inputs.trf")
    options = "-in", workflow, "-resource_file", folder / "inputs.trf", "-out_dir", folder
    run("ExecutePipeline", *options, env=env)
    return sorted(folder.glob("TOPPAS_out/*/*"))
