"""Several files after one option, as a shell's wildcard gives them."""

import pytest

from mixsplit_plugin.cli import cli

SEARCH, BUILD = cli.commands["search"], cli.commands["library"].commands["build"]


@pytest.mark.parametrize(
    ("command", "line", "expected"),
    [
        (SEARCH, "r.mzML --ids a.idXML b.IDXML.gz", {"runs": "r.mzML", "ids": "a.idXML b.IDXML.gz"}),
        (SEARCH, "--library a.msp b.blib r.mzML.gz s", {"library": "a.msp b.blib", "runs": "r.mzML.gz s"}),
        (SEARCH, "--library a.mgf r.mgf", {"library": "a.mgf", "runs": "r.mgf"}),
        (SEARCH, "--fasta a.fasta b.fa --fasta c r.raw", {"fasta": "a.fasta b.fa c", "runs": "r.raw"}),
        (BUILD, "a.idXML --runs r.mzML s.mgf t", {"sources": "a.idXML", "runs": "r.mzML s.mgf t"}),
        (BUILD, "--runs r.mzML a.idXML b.mgf", {"sources": "a.idXML b.mgf", "runs": "r.mzML"}),
    ],
    ids=range(6),
)
def test_each_file_goes_where_it_belongs(command, line, expected):
    given = command.make_context(command.name, [*line.split(), "-o", "out"]).params
    assert {name: " ".join(map(str, given[name])) for name in expected} == expected
