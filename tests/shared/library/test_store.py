import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mixsplit
from mixsplit.errors import IncompatibleInputError, InputError, OutputError
from mixsplit.example import msp_entry, simulate_ion
from mixsplit.library import container
from mixsplit.library.shards import SEVERAL_SHARDS, route, stored_arrays
from mixsplit.library.store import open_library


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    rng, path = np.random.default_rng(1), tmp_path_factory.mktemp("store") / "library.msp"
    path.write_text("".join(msp_entry(simulate_ion(rng, "P")) for _ in range(150)))
    return path


@pytest.fixture(scope="module")
def built(source):
    mixsplit.build_library(
        source, path := source.with_suffix(".mixlib"), settings=mixsplit.LibrarySettings(shards=4)
    )
    return path


def content(path):
    return [
        (e.peptide, e.peaks.mz.tolist(), e.peaks.intensity.tolist()) for e in open_library(path).entries()
    ]


def test_a_library_of_format_1_opens_whole():
    """The file was written by the first release. It is never to be regenerated."""
    library = open_library(Path(__file__).with_name("format-1.mixlib"))
    entries = list(library.entries())
    targets = [e for e in entries if not e.is_decoy]
    assert (library.shard_count, len(entries)) == (2, 4)
    assert [(e.peptide.proforma, e.charge, e.proteins) for e in targets] == [
        ("[Acetyl]-SAM[Oxidation]PLER", 2, ("P1",)),
        ("LVNELTEFAK", 2, ("P2", "P3")),
    ]
    assert targets[1].peaks.mz == pytest.approx([147.1128, 218.1499, 365.2183, 494.2609], abs=1e-4)
    assert targets[1].peaks.intensity == pytest.approx([2500, 5000, 7500, 10000])
    assert (targets[1].retention_time, targets[1].ion_mobility) == (12.5, 0.75)


def test_a_window_goes_to_a_shard_that_holds_all_of_it(built):
    library = open_library(built)
    everything = np.array([entry.precursor_mz for entry in library.entries()])
    low = np.random.default_rng(0).uniform(300, 1100, 400)
    assert (route(library.manifest, low, low + 12) != SEVERAL_SHARDS).all()
    shards = route(library.manifest, low, low + 40)
    assert SEVERAL_SHARDS in shards
    for start, number in zip(low[shards >= 0], shards[shards >= 0], strict=True):
        held = library.shard(number).precursor_mz
        assert np.isin(everything[(everything >= start) & (everything <= start + 40)], held).all()


def test_shards_are_mapped_and_not_copied(built):
    for values in stored_arrays(open_library(built).shard(1).table).values():
        assert not values.flags.owndata
        assert values.ctypes.data % 64 == 0


def test_a_folder_needs_only_the_shards_that_are_used(built, tmp_path):
    open_library(built).extract(tmp_path / "part", [2])
    for path in (tmp_path / "part", tmp_path / "part/manifest.json"):
        part = open_library(path)
        assert part.hash == open_library(built).hash
        assert part.shard(2).precursor_mz.tolist() == open_library(built).shard(2).precursor_mz.tolist()
        with pytest.raises(InputError, match="lacks shard-0001"):
            part.shard(1)


def test_a_newer_format_is_refused_by_name(built, tmp_path):
    manifest = json.loads(zipfile.ZipFile(built).read("manifest.json"))
    (newer := tmp_path / "manifest.json").write_text(json.dumps({**manifest, "format_version": 99}))
    with pytest.raises(IncompatibleInputError, match=r"manifest\.json: has format version 99.*upgrade"):
        open_library(newer)


@settings(max_examples=80)
@given(st.floats(0, 1, exclude_max=True), st.integers(0, 255), st.booleans())
def test_damage_is_refused_or_harmless(built, where, flip, near_end):
    data = bytearray(built.read_bytes())
    place = len(data) - 1 - int(where * 9000) if near_end else int(where * len(data))
    data[place] ^= flip
    (damaged := built.with_name("damaged.mixlib")).write_bytes(data if flip else data[:place])
    try:
        experiment = content(damaged)
    except InputError as error:
        experiment = str(error)
    assert experiment == content(built) or experiment.startswith(str(damaged))


def test_a_full_disk_leaves_the_old_library_whole(source, tmp_path, monkeypatch):
    mixsplit.build_library(source, path := tmp_path / "l.mixlib")
    before = path.read_bytes()

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(container.np.lib.format, "write_array_header_1_0", full)
    with pytest.raises(OutputError, match=r"l\.mixlib: cannot be written: No space left"):
        mixsplit.build_library(source, path, settings=mixsplit.LibrarySettings(seed=2))
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_an_output_that_is_an_input_is_refused(source):
    with pytest.raises(OutputError, match="is also an input"):
        mixsplit.build_library(source, source.parent / "." / source.name)
