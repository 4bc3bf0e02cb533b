import sys

from mixsplit.runtime.kernel_cache import SealedFiles
from tests.support import run

CODE = (
    "from mixsplit.engine.ion_model import rank_class; "
    "print(rank_class(6), 'compiled' if rank_class.stats.cache_misses else 'loaded')"
)


def call(cache, **env):
    return run(sys.executable, "-c", CODE, env={"MIXSPLIT_CACHE": str(cache), **env}).stdout.strip()


def test_an_emptied_cache_is_compiled_again_and_cpus_are_kept_apart(tmp_path):
    assert call(tmp_path) == "2 compiled"
    for path in tmp_path.rglob("*.nb[ic]"):
        path.write_bytes(b"")
    assert call(tmp_path) == "2 compiled"
    assert call(tmp_path, NUMBA_CPU_NAME="generic") == "2 compiled"
    assert len({path.parent for path in tmp_path.rglob("*.nbi")}) == 2
    assert call(tmp_path) == "2 loaded"


def test_any_damage_to_either_file_is_a_miss_that_saving_mends(tmp_path):
    files = SealedFiles(tmp_path, "f", "stamp")
    files.save("key", b"code")
    for path in list(tmp_path.iterdir()):
        whole = path.read_bytes()
        for at in range(len(whole)):
            for damaged in whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]:
                path.write_bytes(damaged)
                assert files.load("key") is None
        files.save("key", b"code")
        assert files.load("key") == b"code"


def test_writers_that_race_do_not_get_each_others_code(tmp_path):
    files = SealedFiles(tmp_path, "f", "stamp")
    files.save("int", "for int")
    index = tmp_path / "f.nbi"
    first = index.read_bytes()
    index.unlink()  # The second writer has not seen the first one's index, which then lands last.
    files.save("float", "for float")
    index.write_bytes(first)
    assert (files.load("int"), files.load("float")) == ("for int", None)
