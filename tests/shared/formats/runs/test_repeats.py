import random
import re

import pytest

from mixsplit.errors import InputError
from mixsplit.formats import text as text_module
from mixsplit.formats.runs import repeats
from mixsplit.formats.runs.mzml import read_mzml
from tests.run_files import cv, facts, mzml, precursor, save, spectrum

SPECTRA = [
    spectrum(f"s{i}", 2, i, (100 + i, 200), precursors=precursor(500 + i // 2, 2 + i % 2)) for i in range(6)
]
RUN = mzml(*SPECTRA).replace("><cvParam", ">\n <cvParam")
INSERTS = [
    *"<>&\"'\n\t\x01é\ufffc x=,",
    *("&amp;", "&#65;", "<!--", "<!-- </spectrum> -->", "<![CDATA[", "]]>", "<?x ?>", ' value="1"'),
    *("</spectrum>", "<spectrum>", "<binary>", "<a/>", SPECTRA[0], f"<!-- {SPECTRA[0] * 3} -->"),
]


def outcome(path):
    try:
        return [(facts([scan.spectrum]), scan[1:]) for scan in read_mzml(path)]
    except InputError as error:
        return str(error)


def test_spectra_of_one_layout_share_a_tree(tmp_path):
    records = list(repeats.read_repeating(save(tmp_path, RUN), {"spectrum"}, None))
    assert [record.element is records[-1].element for record in records] == [False] + [True] * 5


@pytest.mark.parametrize("chunk", [2**18, 1500])
def test_values_and_faults_are_those_of_the_parser_alone(tmp_path, monkeypatch, chunk):
    monkeypatch.setattr(text_module, "CHUNK_BYTES", chunk)
    rng, spots = random.Random(chunk), [found.end() for found in re.finditer('[<>"]', RUN)]
    kinds = set()
    for _ in range(300):
        at = rng.choice(spots)
        path = save(tmp_path, RUN[:at] + rng.choice(INSERTS) + RUN[at + rng.choice([0, 0, 1, 10**6]) :])
        found = outcome(path)
        with monkeypatch.context() as patch:
            patch.setattr(repeats, "_MOST_LAYOUTS", 0)
            assert found == outcome(path)
        kinds.add(type(found))
    assert kinds == {list, str}


def test_a_group_that_is_defined_anew_holds_for_later_repeats(tmp_path):
    first, second = (
        f'<referenceableParamGroup id="g">{cv(1000511, n)}</referenceableParamGroup>' for n in "23"
    )
    three = spectrum(level=0, terms='<referenceableParamGroupRef ref="g"/>') * 3
    path = save(tmp_path, mzml(three, second, three, head=first))
    assert [scan.level for scan in read_mzml(path)] == [2, 2, 2, 3, 3, 3]
