"""OpenMS's tables, read as files, against what pyopenms makes of them."""

import sys

import pytest

from mixsplit.chemistry import enzymes, openms_data, unimod
from mixsplit.errors import MixSplitError
from tests.support import run


def test_the_enzymes_are_those_of_pyopenms():
    import pyopenms

    database, names = pyopenms.ProteaseDB(), []
    database.getAllNames(names)
    assert enzymes._openms_patterns() == {name: database.getEnzyme(name).getRegEx() for name in names}


def test_the_modifications_are_those_of_pyopenms():
    import pyopenms

    database, theirs = pyopenms.ModificationsDB(), {}
    for found in map(database.getModification, range(database.getNumberOfModifications())):
        if found.getUniModRecordId() > 0:
            terminus = found.getTermSpecificityName(found.getTermSpecificity()).removeprefix("Protein ")
            site = " ".join(word for word in (terminus, found.getOrigin()) if word not in ("none", "X"))
            key = found.getUniModRecordId(), found.getId(), round(found.getDiffMonoMass(), 6)
            theirs.setdefault(key, set()).add(site)
    records = [(record.modification, record.sites) for record in unimod.all_records()]
    ours = {(known.unimod, known.name, known.mass): sites for known, sites in records}
    assert ours.keys() == theirs.keys()
    # pyopenms loses a terminus that Unimod gives the position "Anywhere".
    assert all(ours[key] == sites for key, sites in theirs.items() if "" not in sites)


def test_they_are_read_without_importing_it():
    code = (
        "import sys; from mixsplit.chemistry import enzymes, unimod; "
        "print(enzymes.find_enzyme('lys-c')[0], unimod.record_named('Biotin').modification.unimod, "
        "unimod.record_named('MOD:00126').modification.name, 'pyopenms' in sys.modules)"
    )
    assert run(sys.executable, "-c", code).stdout == "Lys-C 3 Biotin False\n"


def test_missing_tables_are_told_in_one_line(tmp_path, monkeypatch):
    monkeypatch.setattr(openms_data, "chemistry_folder", lambda: tmp_path)
    with pytest.raises(MixSplitError, match=r"Enzymes\.xml: cannot be read .* install pyopenms again"):
        openms_data.xml_table("Enzymes.xml")
