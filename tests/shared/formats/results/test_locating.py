import re
from functools import cache

import pytest

from mixsplit.errors import IncompatibleInputError
from mixsplit.formats.results.locating import Location, confident_hits, match_identifications
from mixsplit.formats.runs.registry import read_run
from mixsplit.runtime.skips import Skips
from tests.openms_support import hit, identification, idxml_text, topp
from tests.support import reference

SPECTRA = [Location(f"x=1 scan={n + 1}", n, 10 + 0.2 * n, 500.0 + 10 * n, None) for n in range(5)]


@cache
def real(name):
    path = reference(f"data/hek/{name}.mzML" if "hek" in name else f"data/bsa/{name}.mzML.gz")
    return path, [Location.of(spectrum) for spectrum in read_run(path, Skips())]


def results(name):
    return reference(f"data/hek/{name}.comet.idXML" if "hek" in name else f"data/bsa/{name}_OMSSA.idXML")


def positions(tmp_path, identifications, spectra=SPECTRA, skips=None):
    (tmp_path / "in.idXML").write_text(idxml_text(identifications), encoding="utf-8")
    (matches,) = match_identifications([tmp_path / "in.idXML"], [("run.mzML", spectra)], skips or Skips())
    return [match.position for match in matches]


def test_results_find_their_runs_in_any_order():
    names, skips = ["hek2", "BSA1", "hek3", "BSA2"], Skips()
    found = match_identifications(
        [results(name) for name in names[::-1]], [real(name) for name in names], skips
    )
    assert ([len(matches) for matches in found], skips.total) == ([238, 44, 197, 42], 0)
    assert all(real("hek2")[1][at].native_id == one.spectrum_reference for at, one, _ in found[0])
    for at, one, _ in found[1]:
        spectrum = real("BSA1")[1][at]
        assert (spectrum.retention_time, spectrum.precursor_mz) == pytest.approx(
            (one.retention_time, one.mz), abs=0.01
        )


def test_time_and_mz_find_the_same_spectra_as_native_ids(tmp_path):
    bare = tmp_path / "bare.idXML"
    bare.write_text(re.sub('spectrum_reference="[^"]*"', "", results("hek2").read_text()))
    with_ids, without = (
        match_identifications([path], [real("hek2")], Skips())[0] for path in (results("hek2"), bare)
    )
    assert [match.position for match in without] == [match.position for match in with_ids]


@pytest.mark.parametrize(
    ("ids", "run"), [("hek3", "hek2"), ("hek2", "hek5"), ("BSA2", "BSA1"), ("BSA3", "BSA2"), ("BSA1", "hek2")]
)
def test_another_runs_results_are_refused_though_native_ids_coincide(ids, run):
    with pytest.raises(IncompatibleInputError, match=f"results of another run.*{run}"):
        match_identifications([results(ids)], [real(run)], Skips())


@pytest.mark.parametrize("options", [[], ["-merge_proteins_add_PSMs", "-annotate_file_origin"]])
def test_a_merged_file_is_split_by_run(tmp_path, options):
    merged, skips = tmp_path / "merged.idXML", Skips()
    topp("IDMerger", "-in", results("hek2"), results("hek3"), "-out", merged, *options)
    both = match_identifications([merged], [real("hek3"), real("hek2")], skips)
    assert ([len(matches) for matches in both], skips.total) == ([197, 238], 0)
    assert len(match_identifications([merged], [real("hek2")], skips)[0]) == 238
    assert skips.counts == {"identification of another run": 197}


def test_the_ways_to_name_a_spectrum(tmp_path):
    assert positions(
        tmp_path,
        [
            identification(hit(), spectrum_reference="x=1 scan=3", MZ=520),
            identification(hit(), spectrum_reference="scan=2", MZ=510),
            identification(hit(), spectrum_reference="index=4", MZ=540),
            identification(hit(), spectrum_reference="x=1 scan=1", RT=10.6, MZ=530),  # renumbered
            identification(hit(), RT=10, MZ=509.498),  # rounded, and an isotope off
            identification(hit(), RT=99, MZ=500, params={"original_RT": 10}),
            identification(hit(), spectrum_reference="x=1 scan=3", RT=10.4, MZ=777),  # a second peptide
        ],
    ) == [2, 1, 4, 3, 1, 0, 2]


def test_a_lone_stray_is_counted_and_not_forced_onto_a_spectrum(tmp_path):
    skips = Skips()
    good = [identification(hit(), RT=s.retention_time, MZ=s.precursor_mz) for s in SPECTRA]
    strays = [
        identification(hit(), RT=50, MZ=500),
        identification(hit(), spectrum_reference="x=1 scan=1", RT=70, MZ=900),
    ]
    assert positions(tmp_path, good + strays, skips=skips) == [0, 1, 2, 3, 4, None, None]
    assert skips.counts == {"identification without its spectrum": 2}


def test_equal_titles_are_told_apart_by_mz(tmp_path):
    spectra = [Location("same", n, None, 500.0 + 10 * n, None) for n in range(3)]
    assert positions(tmp_path, [identification(hit(), spectrum_reference="same", MZ=510)], spectra) == [1]


def test_a_file_without_identifications_fits_any_run(tmp_path):
    assert positions(tmp_path, []) == []


def test_confident_hits(tmp_path):
    hits = [hit("AAAK", 0.01), hit("CCCK", 0.02), hit("DDDK", 0, protein="D"), hit("XXXK")]
    text = idxml_text(identification(one, RT=10, MZ=500) for one in hits)
    (tmp_path / "in.idXML").write_text(text, encoding="utf-8")
    (matches,) = match_identifications([tmp_path / "in.idXML"], [("run.mzML", SPECTRA)], Skips())
    assert [(at, one.peptide.sequence) for at, one in confident_hits(matches, 0.01)] == [(0, "AAAK")]
