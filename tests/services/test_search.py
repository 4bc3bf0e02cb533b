"""`mixsplit search` on `mixsplit worker`s gives the bytes of a local search, whatever fails on the way.

Each worker has a folder with only its own shards, and the client has only the manifest.
"""

import signal
import time
from contextlib import suppress

import psutil
import pytest

import mixsplit
from mixsplit.example import write_example
from mixsplit.library.store import open_library
from mixsplit.run.tasks import SMALL_RUN
from mixsplit.runtime.folders import cache_folder
from mixsplit_services import WorkerPool
from tests.cluster import MIXSPLIT, PASSWORD, Cluster, reserved_port, wait_for
from tests.support import read_tsv, run

LAYOUTS = {"whole": (1, [0]), "low": (4, [0, 1]), "high": (4, [2, 3])}
"""The workers: the number of shards of each one's library, and those that it holds."""


class Site:
    """The example's files, and a running cluster that serves its library both whole and in four shards."""

    def __init__(self, folder, cluster):
        self.folder, self.cluster = folder, cluster
        self.run, self.source, *_ = write_example(folder)
        for count in (1, 4):
            path = folder / f"{count}.mixlib"
            mixsplit.build_library(self.source, path, settings=mixsplit.LibrarySettings(shards=count))
            open_library(path).extract(folder / f"client-{count}", [])
        for name, (count, shards) in LAYOUTS.items():
            open_library(folder / f"{count}.mixlib").extract(folder / name, shards)
        # The journal is this module's own; the compiled kernels are everybody's.
        (folder / "cache").mkdir()
        (folder / "cache" / "kernels").symlink_to(cache_folder("kernels"))
        self.env = {"MIXSPLIT_CACHE": str(folder / "cache")}
        self.workers = {}
        self._local = {}

    def start_worker(self, name):
        shards = ",".join(map(str, LAYOUTS[name][1]))
        options = ("--library", self.folder / name, "--shards", shards)
        options += ("--data", self.folder) if name == "high" else ()
        self.workers[name] = self.cluster.start_worker(*options, wait=False)

    def journal(self):
        return list((self.folder / "cache").glob("journal/*"))

    def local(self, window):
        """Return the TSV of a search on this machine."""
        if window not in self._local:
            settings = mixsplit.SearchSettings(window=window, fdr=1)
            self._local[window] = self.folder / f"local-{window}.tsv"
            result = mixsplit.search(self.run, self.folder / "1.mixlib", settings=settings, threads=1)
            result.write_tsv(self._local[window])
        return self._local[window]

    def start_search(self, output, window):
        library = self.folder / "client-4" / "manifest.json"
        outputs = ("-o", output.with_suffix(".idXML"), "--tsv", output)
        options = ("--library", library, "--window", window, "--fdr", 1)
        return self.cluster.start(MIXSPLIT, "search", self.run, *options, *outputs, env=self.env)

    def assert_as_local(self, client, output, window):
        assert client.wait(300) == 0, client.output
        assert output.read_bytes() == self.local(window).read_bytes()

    def assert_clean(self):
        assert self.cluster.leftovers() == []
        assert self.journal() == []

    def stall(self, output, window):
        """Start a search that cannot end, and return it with the stopped process that holds a batch of it."""
        (process,) = psutil.Process(self.workers["high"].pid).children()
        client = self.start_search(output, window)

        def held():
            assert client.running, client.output
            return self.cluster.card(self.workers["high"]).tickets

        # Any worker may read the run, so none is stopped before that. Calibration's batches come next.
        wait_for(self.journal, "one batch to be finished")
        client.signal(signal.SIGSTOP)
        wait_for(lambda: not held(), "the worker to be idle")
        time.sleep(0.5)  # for the process to tell its worker so, which then takes another batch
        process.suspend()
        client.signal(signal.SIGCONT)
        wait_for(lambda: held() and self.journal(), "another batch to be held")
        return client, process


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with Cluster(folder) as cluster:
        site = Site(folder, cluster)
        site.local("auto")  # compiles once what each worker would otherwise compile for itself
        for name in LAYOUTS:
            site.start_worker(name)
        cluster.await_workers(*site.workers.values())
        yield site


def test_two_clients_at_once_each_get_the_local_result(site, tmp_path):
    clients = {w: site.start_search(tmp_path / f"{w}.tsv", w) for w in ("auto", "open")}
    for window, client in clients.items():
        site.assert_as_local(client, tmp_path / f"{window}.tsv", window)
        assert PASSWORD[:6] not in client.output + (tmp_path / f"{window}.idXML").read_text()
    assert site.local("auto").read_bytes() != site.local("open").read_bytes()
    site.assert_clean()


def test_upstream_identifications_reach_the_workers(site, tmp_path):
    library, ids = site.folder / "4.mixlib", tmp_path / "first.idXML"
    mixsplit.search(site.run, library, settings=mixsplit.SearchSettings(max_peptides=1)).write_idxml(ids)
    mixsplit.search(site.run, library, ids=ids, threads=1).write_tsv(tmp_path / "local.tsv")
    with WorkerPool(site.cluster.url) as pool:
        result = mixsplit.search(site.run, site.folder / "client-4", ids=ids, executor=pool)
    result.write_tsv(tmp_path / "workers.tsv")
    assert (tmp_path / "workers.tsv").read_bytes() == (tmp_path / "local.tsv").read_bytes()
    assert {row["source"] for row in read_tsv(tmp_path / "workers.tsv")} == {"upstream", "MixSplit"}


@pytest.mark.parametrize("window", ["open", "900"])
def test_pairs_whose_peptides_lie_with_different_workers(site, tmp_path, window):
    library = open_library(site.folder / "4.mixlib")
    targets = [entry for entry in library.entries() if not entry.is_decoy]
    pairs = list(zip(targets[:40], targets[-40:], strict=True))
    borders = [shard.low_mz for shard in library.manifest.shards]
    assert all(a.precursor_mz < borders[1] and b.precursor_mz > borders[3] for a, b in pairs)
    mixtures = tmp_path / "pairs.mgf"
    mixtures.write_text("".join(mixed(number, *pair) for number, pair in enumerate(pairs)))

    settings = mixsplit.SearchSettings(window=window, fdr=1, fragment_tolerance="0.02Da")
    mixsplit.search(mixtures, library.path, settings=settings, threads=1).write_tsv(tmp_path / "local.tsv")
    with WorkerPool(site.cluster.url) as pool:
        result = mixsplit.search(mixtures, site.folder / "client-4", settings=settings, executor=pool)
    result.write_tsv(tmp_path / "workers.tsv")

    assert (tmp_path / "workers.tsv").read_bytes() == (tmp_path / "local.tsv").read_bytes()
    found = {(row["spectrum_id"], row["sequence"]) for row in read_tsv(tmp_path / "workers.tsv")}
    assert found >= {(str(n), entry.peptide.sequence) for n, pair in enumerate(pairs) for entry in pair}


def mixed(title, first, second):
    """Return, in MGF, the sum of one entry's spectrum and 0.6 of another's."""
    peaks = sorted(
        (mz, 1e4 * alpha * height / max(entry.peaks.intensity))
        for entry, alpha in ((first, 1), (second, 0.6))
        for mz, height in zip(*entry.peaks, strict=True)
    )
    lines = "".join(f"{mz:.4f} {height:.1f}\n" for mz, height in peaks)
    return f"BEGIN IONS\nTITLE={title}\nPEPMASS={first.precursor_mz:.4f}\n{lines}END IONS\n"


def test_kill_9_of_a_worker_that_is_then_restarted(site, tmp_path):
    client, _ = site.stall(tmp_path / "out.tsv", "auto")
    site.workers["high"].kill()
    site.start_worker("high")
    site.assert_as_local(client, tmp_path / "out.tsv", "auto")
    assert "that a worker or the broker has lost" in client.output
    site.assert_clean()


def test_a_restart_of_redis_without_persistence(site, tmp_path):
    client, process = site.stall(tmp_path / "out.tsv", "open")
    site.cluster.redis.kill()
    wait_for(lambda: "The broker failed" in client.output, "the client to notice")
    site.cluster.start_redis()
    with suppress(psutil.NoSuchProcess):
        process.resume()
    site.assert_as_local(client, tmp_path / "out.tsv", "open")
    assert "Resending" in client.output
    site.cluster.await_workers(*site.workers.values())
    site.assert_clean()
    assert not any(PASSWORD[:6] in worker.output for worker in site.workers.values())


def test_a_client_that_is_interrupted_and_then_rerun(site, tmp_path):
    client, process = site.stall(tmp_path / "out.tsv", "auto")
    client.signal(signal.SIGINT)
    assert client.wait() != 0
    assert list(tmp_path.iterdir()) == []
    assert "Traceback" not in client.output
    assert site.cluster.leftovers() == []
    process.resume()
    rerun = site.start_search(tmp_path / "out.tsv", "auto")
    site.assert_as_local(rerun, tmp_path / "out.tsv", "auto")
    assert "Resuming from the finished batches" in rerun.output
    site.assert_clean()


def test_whole_runs_outlive_a_killed_worker_a_killed_client_and_a_restart_of_redis(site, tmp_path):
    large, *_ = write_example(tmp_path / "large", spectra=SMALL_RUN)
    runs, cluster = [tmp_path / f"{n}.mzML" for n in range(3)], site.cluster
    for link in runs:
        link.hardlink_to(large)
    mixsplit.search(runs, site.folder / "1.mixlib", threads=1).write_tsv(tmp_path / "local.tsv", "peptides")
    output = ("--peptides", tmp_path / "out.tsv")  # its quantities take each run's file to a worker again
    words = (MIXSPLIT, "search", *runs, "--library", site.folder / "client-1", *output)

    def stopped_process():
        (process,) = psutil.Process(site.workers["whole"].pid).children()
        process.suspend()
        return process

    process, client = stopped_process(), cluster.start(*words, env=site.env)
    wait_for(lambda: cluster.card(site.workers["whole"]).tickets, "a run to be held")
    site.workers["whole"].end()
    site.start_worker("whole")
    wait_for(lambda: "Resending" in client.output and site.journal(), "a run to be sent again and done")
    process = stopped_process()
    client.kill()
    assert cluster.leftovers()
    client = cluster.start(*words, env=site.env)
    wait_for(lambda: cluster.client.pubsub_channels("*:client:*") and "Resuming" in client.output, "a rerun")
    cluster.redis.kill()
    cluster.start_redis()
    with suppress(psutil.NoSuchProcess):
        process.resume()
    assert client.wait() == 0, client.output
    assert (tmp_path / "out.tsv").read_bytes() == (tmp_path / "local.tsv").read_bytes()
    assert "The broker is back" in client.output
    cluster.await_workers(*site.workers.values())
    site.assert_clean()


def test_a_shard_without_a_worker_is_reported_before_any_run_is_read(site, tmp_path):
    site.workers["high"].kill()
    broken = tmp_path / "broken.mgf"
    broken.write_text("BEGIN IONS\nPEPMASS=500\nno peak at all\nEND IONS\n")
    library = ("--library", site.folder / "client-4")
    search = site.cluster.start(MIXSPLIT, "search", broken, *library, "-o", tmp_path / "out.idXML")
    status = site.cluster.start(MIXSPLIT, "status", *library)
    for command in (search, status):
        assert command.wait() == 1
        assert "no worker serves shards 2,3 of 4" in command.output.splitlines()[-1]
        assert "`mixsplit worker --library LIBRARY --shards 2,3 --broker redis://:PASSWORD@" in command.output
    site.start_worker("high")
    site.cluster.await_workers(site.workers["high"])


def test_a_search_reports_an_unreachable_broker_and_can_do_without(site, tmp_path):
    words = (
        MIXSPLIT,
        "search",
        site.run,
        "--library",
        site.folder / "1.mixlib",
        "-o",
        tmp_path / "out.idXML",
    )
    with reserved_port() as (_, port):
        env = {"MIXSPLIT_BROKER": f"redis://127.0.0.1:{port}"}
        assert "Error: cannot reach the broker" in run(*words, env=env, check=False).stderr
        run(*words, "--broker", "none", env=env)


@pytest.mark.parametrize(("shards", "told"), [("2", "lacks shard-0002"), ("4", "has shards 0 to 3")])
def test_a_worker_refuses_to_start_without_its_shards(site, shards, told):
    worker = site.cluster.start_worker("--library", site.folder / "low", "--shards", shards, wait=False)
    assert worker.wait() == 1
    assert told in worker.output
