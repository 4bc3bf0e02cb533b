"""The manual's examples are run, and its links and tables are held against the product.

Each ``sh`` and ``python`` block of a page runs in order, in one empty folder, unless the line before it is
``<!-- not run: REASON -->``. A page's Python blocks share their names, as in one session. Indented commands
name files that only a reader has, so they are parsed and not run.
"""

import gzip
import re
import shlex
import shutil
from urllib.parse import unquote

import click
import pandas as pd
import pytest

import mixsplit
from mixsplit_plugin.cli import cli
from mixsplit_plugin.commands import COMMANDS
from mixsplit_plugin.topp.tool import EXIT_CODES
from tests.support import PROJECT, program, reference, run

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run: [^\n]+ -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FOREIGN_FLAGS = {"--filter", "--helphelp"}  # msconvert's, and a node's


def text_of(page):
    return (PROJECT / page).read_text(encoding="utf-8")


def examples(text):
    """Return the language and code of each block that is to be run."""
    blocks = BLOCK.findall(text)
    return [
        (language, code) for excuse, language, code in blocks if language in ("sh", "python") and not excuse
    ]


def run_page(page, blocks=slice(None)):
    """Run a page's examples, and return the names that its Python blocks made."""
    found, names = examples(text_of(page))[blocks], {}
    assert found, f"{page} has no example to run"
    for language, code in found:
        if language == "sh":
            run(program("bash"), "-euo", "pipefail", "-c", code)
        else:
            exec(compile(code, page, "exec"), names)
    return names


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


def test_the_tutorial_plots_a_mixture_that_it_listed_and_ends_with_proteins(folder, capsys):
    proteins = run_page("docs/tutorial.md", slice(-1))["proteins"]
    (spectrum,) = re.findall(r"--spectrum (\S+)", text_of("docs/tutorial.md"))
    assert capsys.readouterr().out.split().count(spectrum) > 1
    assert (folder / "mixture.svg").exists()
    assert proteins["quantity:run.mzML"].count() > 30
    assert proteins.later_matches.sum() > 100


def test_the_tutorial_finds_albumin_in_real_runs(folder):
    for name in ("BSA1.mzML", "BSA2.mzML", "BSA3.mzML"):
        (folder / name).write_bytes(gzip.decompress(reference(f"data/bsa/{name}.gz").read_bytes()))
    shutil.copy(reference("data/bsa/nist_bsa.msp"), folder)
    run_page("docs/tutorial.md", slice(-1, None))
    proteins = pd.read_csv("bsa.tsv", sep="\t").query("q_value <= 0.01")
    assert proteins.proteins.str.contains("ALBU_BOVIN").any()


def test_the_dda_page_gives_msstats_both_conditions(folder):
    run("mixsplit", "example", "demo")
    (folder / "study").mkdir()
    for name in ("a.mzML", "b.mzML"):
        shutil.copy("demo/run.mzML", folder / "study" / name)
    shutil.copy("demo/proteins.fasta", "human.fasta")
    run_page("docs/dda.md")
    assert set(pd.read_csv("msstats.csv").Condition) == {"normal", "tumour"}


@pytest.mark.usefixtures("folder")
def test_the_dia_page_finds_the_ten_proteins_that_change():
    proteins = run_page("docs/dia.md")["proteins"]
    assert (proteins["quantity:run2.mzML"] / proteins["quantity:run.mzML"] > 2).sum() == 10


def command_lines(page):
    """Return the words after ``mixsplit`` in each command that a page prints."""
    lines = re.findall(r"^ *mixsplit (.*)", text_of(page).replace("\\\n", ""), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_printed_commands_parse(page, monkeypatch):
    monkeypatch.setenv("MIXSPLIT_BROKER", "none")
    for words in command_lines(page):
        command = cli
        while isinstance(command, click.Group):
            command = command.commands[words.pop(0)]
        command.make_context("mixsplit", words)


def flags_of(command):
    """Return the spellings of each option of a command and of those below it."""
    own = [{*one.opts, *one.secondary_opts} for one in command.params if isinstance(one, click.Option)]
    return own + [flags for below in getattr(command, "commands", {}).values() for flags in flags_of(below)]


def test_the_manual_names_only_real_flags_and_all_those_of_a_search():
    prose = BLOCK.sub("", "\n".join(map(text_of, PAGES)))
    named = set(re.findall(r"--[a-z][\w-]*", " ".join(re.findall(r"`[^`\n]+`", prose))))
    assert named - set().union(*flags_of(cli), {"--help"}, FOREIGN_FLAGS) == set()
    assert [flags for flags in flags_of(cli.commands["search"]) if not flags & named] == []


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


@pytest.mark.usefixtures("folder")
def test_the_results_page_has_exactly_the_columns_of_each_table():
    run("mixsplit", "example", "demo")
    result = mixsplit.search(["demo/run.mzML", shutil.copy("demo/run.mzML", "b.mzML")], "demo/library.msp")
    for table in ("components", "precursors", "peptides", "proteins"):
        columns = {re.sub(":.*", ":RUN", name) for name in result.to_pandas(table).columns}
        assert first_cells("docs/results.md", table.capitalize()) == columns


def test_the_api_page_has_every_public_name():
    names = [*mixsplit.__all__, *(name for name in vars(mixsplit.SearchResult) if name[0] != "_")]
    assert {name for name in names if f"`{name}" not in text_of("docs/api.md")} == set()


def test_the_openms_page_has_every_node_port_and_exit_code():
    rows = [line for line in text_of("docs/openms.md").splitlines() if line.startswith("|")]
    for command in COMMANDS:
        row = next(row for row in rows if row.startswith(f"| `{command.tool}` "))
        assert set(re.findall(r"`-(\w+)`", row)) == {port.topp for port in command.ports}
    assert first_cells("docs/openms.md", "Exit codes") == {"0", *map(str, EXIT_CODES.values())}
