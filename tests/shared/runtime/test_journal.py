import os

import pytest

from mixsplit.runtime import journal as module
from mixsplit.runtime.journal import Journal


def filed(folder, batch, result=b"result"):
    journal = Journal(folder)
    journal.write(journal.place(batch), result)
    return journal.place(batch)


def test_a_later_search_finds_only_its_own_batches_and_discards_only_those(tmp_path):
    mine, theirs = filed(tmp_path, b"mine"), filed(tmp_path, b"theirs")
    journal = Journal(tmp_path)
    assert journal.read(journal.place(b"mine")) == b"result"
    assert journal.read(journal.place(b"new")) is None
    journal.discard()
    assert (mine.exists(), theirs.exists()) == (False, True)


@pytest.mark.parametrize("kept", [0, 2, 4, 9])
def test_a_result_that_was_cut_short_is_not_used(tmp_path, kept):
    place = filed(tmp_path, b"batch")
    os.truncate(place, kept)
    assert Journal(tmp_path).read(place) is None


def test_old_results_are_pruned(tmp_path):
    old, new = filed(tmp_path, b"old"), filed(tmp_path, b"new")
    os.utime(old, (0, 0))
    Journal(tmp_path)
    assert list(tmp_path.iterdir()) == [new]


def test_a_full_journal_warns_once_and_keeps_what_it_has(tmp_path, monkeypatch):
    warnings = []
    monkeypatch.setattr(module, "MAX_BYTES", 10)
    monkeypatch.setattr(module.log, "warning", lambda *words: warnings.append(words))
    journal = Journal(tmp_path)
    places = [journal.place(bytes([n])) for n in range(3)]
    for place in places:
        journal.write(place, b"result")
    assert [Journal(tmp_path).read(place) for place in places] == [b"result", None, None]
    assert len(warnings) == 1


def test_a_search_does_not_resume_from_itself(tmp_path):
    journal = Journal(tmp_path)
    journal.write(place := journal.place(b"batch"), b"result")
    assert journal.read(place) is None
