"""A DIA search through the node, on workers that each hold a part of the library."""

import mixsplit
from tests.gradients import scans_of, write_library, write_run
from tests.support import read_tsv, run


def test_the_node_on_shard_workers_gives_the_local_table(cluster, tmp_path):
    dia, library = write_run(tmp_path / "run.mzML", scans_of()), tmp_path / "two.mixlib"
    mixsplit.build_library(write_library(tmp_path), library, settings=mixsplit.LibrarySettings(shards=2))
    workers = [cluster.start_worker("--library", library, "--shards", shard, wait=False) for shard in "01"]
    mixsplit.search(dia, library).write_tsv(local := tmp_path / "local.tsv", "precursors")
    cluster.await_workers(*workers)
    before, remote = cluster.client.info("stats")["total_net_input_bytes"], tmp_path / "remote.tsv"
    run("MixSplitSearch", "-in", dia, "-lib", library, "-out_precursors", remote, "-broker", cluster.url)
    assert cluster.client.info("stats")["total_net_input_bytes"] - before > dia.stat().st_size
    assert len(read_tsv(local)) > 100
    assert remote.read_bytes() == local.read_bytes()
