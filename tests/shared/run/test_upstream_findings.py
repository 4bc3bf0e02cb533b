"""Upstream results add to a search, and take nothing from it."""

import pytest

import mixsplit
from tests.experiments import simulated_search
from tests.openms_support import hit, identification, idxml_text

FOREIGN = "WWHHYYMMK"
CASES = [(True, 0.03), (False, 0.03), (True, 0.0), (False, 0.001)]
"""In turn, a spectrum's upstream peptide is its own or a foreign one, with this q-value."""
KEY = ["spectrum_id", "sequence", "charge"]


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """Return all components without upstream results and with them, and the case of each spectrum."""
    folder = tmp_path_factory.mktemp("upstream")
    plain = simulated_search(folder, fdr=1)[0].to_pandas()
    firsts = plain[(plain.component == 1) & (plain.q_value <= 0.01) & (plain.peptide == plain.sequence)][:200]
    cases, claims = {}, []
    for number, row in enumerate(firsts.itertuples()):
        is_own, q = cases[row.spectrum_id] = CASES[number % len(CASES)]
        best = hit(row.sequence if is_own else FOREIGN, q, charge=row.charge)
        claims.append(identification(best, RT=row.retention_time, MZ=row.precursor_mz))
    (folder / "in.idXML").write_text(idxml_text(claims), encoding="utf-8")
    settings, ids = mixsplit.SearchSettings(window="2", fdr=1), folder / "in.idXML"
    aided = mixsplit.search(folder / "run.mgf", folder / "library.msp", ids=ids, settings=settings, threads=1)
    return plain, aided.to_pandas(), cases


def test_no_match_is_lost_or_made_less_sure(tables):
    plain, aided, cases = tables
    sure = plain[(plain.q_value <= 0.01) & (plain.component < 3)].merge(
        aided, "left", KEY, suffixes=("", "_2")
    )
    is_behind = sure.spectrum_id.map(cases) == CASES[3]
    assert is_behind.sum() > 50
    assert (sure.q_value_2 <= 0.01).all()
    assert (sure.q_value_2 <= sure.q_value)[~is_behind].all()
    assert (aided.q_value <= 0.01).sum() > (plain.q_value <= 0.01).sum()


def test_only_a_sure_peptide_that_was_missed_changes_a_spectrum(tables):
    plain, aided, cases = tables
    firsts = aided[aided.component == 1].set_index("spectrum_id")
    for name, (is_own, q) in cases.items():
        assert (firsts.source[name] == "upstream") == (is_own or q <= 0.01)
        assert (firsts.sequence[name] == FOREIGN) == (not is_own and q <= 0.01)
        assert firsts.q_value[name] <= min(q, 0.01)
    changed = firsts.index[firsts.sequence == FOREIGN]
    before, after = (table[~table.spectrum_id.isin(changed)] for table in (plain, aided))
    assert before[[*KEY, "alpha"]].to_numpy().tolist() == after[[*KEY, "alpha"]].to_numpy().tolist()
