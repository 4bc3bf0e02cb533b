"""The manual's examples are run, and its links and tables are held against the product.

Each ``sh`` and ``python`` block of a page runs in order, in one empty folder, unless the line before it is
``<!-- not run: REASON -->``. A page's Python blocks share their names, as in one session.
"""

import gzip
import re
import shutil
from urllib.parse import unquote

import pytest

import mixsplit
from mixsplit_plugin.commands import COMMANDS
from mixsplit_plugin.topp.tool import EXIT_CODES
from tests.experiments import simulated_search
from tests.support import PROJECT, program, reference, run

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run: .+ -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(page):
    return (PROJECT / page).read_text(encoding="utf-8")


def examples(text):
    """Return the language and code of each block that is to be run."""
    blocks = BLOCK.findall(text)
    return [
        (language, code) for excuse, language, code in blocks if language in ("sh", "python") and not excuse
    ]


def run_page(page):
    found, names = examples(text_of(page)), {}
    assert found, f"{page} has no example to run"
    for language, code in found:
        if language == "sh":
            run(program("bash"), "-euo", "pipefail", "-c", code)
        else:
            exec(compile(code, page, "exec"), names)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MIXSPLIT_BROKER", raising=False)
    return tmp_path


def test_only_a_stated_reason_excuses_a_block():
    text = "```sh\na\n```\n<!-- not run: slow -->\n```sh\nb\n```\n```text\nc\n```\n\n```python\nd\n```\n"
    assert examples(text) == [("sh", "a\n"), ("python", "d\n")]


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_examples_run(page):
    run_page(page)


def test_the_tutorial_runs(folder):
    for name in ("BSA1.mzML", "BSA2.mzML", "BSA3.mzML"):
        (folder / name).write_bytes(gzip.decompress(reference(f"data/bsa/{name}.gz").read_bytes()))
    for name in ("nist_bsa.msp", "BSA1_OMSSA.idXML", "BSA2_OMSSA.idXML", "BSA3_OMSSA.idXML"):
        shutil.copy(reference(f"data/bsa/{name}"), folder)
    run_page("docs/tutorial.md")
    assert (folder / "bsa.tsv").read_text(encoding="utf-8").count("ALBU_BOVIN") > 200


def anchors(page):
    titles = re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", text_of(page)))
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / unquote(name) if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def first_cells(page, heading):
    """Return the names in the first column of the tables below a heading."""
    section = text_of(page).partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return set(re.findall(r"`([^`]+)`", " ".join(re.findall(r"^\|([^|]*)", section, re.MULTILINE))))


def test_the_results_page_has_exactly_the_columns_of_each_table(tmp_path):
    result = simulated_search(tmp_path)[0]
    for table in ("components", "peptides", "proteins"):
        assert first_cells("docs/results.md", table.capitalize()) == set(result.to_pandas(table).columns)


def test_the_api_page_has_every_public_name():
    assert {name for name in mixsplit.__all__ if f"`{name}" not in text_of("docs/api.md")} == set()


def test_the_openms_page_has_every_node_port_and_exit_code():
    rows = [line for line in text_of("docs/openms.md").splitlines() if line.startswith("|")]
    for command in COMMANDS:
        row = next(row for row in rows if row.startswith(f"| `{command.tool}` "))
        assert set(re.findall(r"`-(\w+)`", row)) == {port.topp for port in command.ports}
    assert first_cells("docs/openms.md", "Exit codes") == {"0", *map(str, EXIT_CODES.values())}
