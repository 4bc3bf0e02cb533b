"""``mixsplit library info`` and ``mixsplit library extract``."""

import json
from pathlib import Path

import click

from mixsplit.errors import SettingsError
from mixsplit_plugin.console import one_line

PATH = click.Path(path_type=Path, readable=False)


def parse_shards(text: str, count: int) -> list[int]:
    """Return which of ``count`` shards are meant by ``all``, ``none`` or a list such as ``0,2``."""
    if text in ("all", "none"):
        return list(range(count if text == "all" else 0))
    try:
        numbers = sorted({int(word) for word in text.split(",")})
    except ValueError:
        raise SettingsError(f"shards: {text!r} is not all, none or a list such as 0,2") from None
    if numbers[0] < 0 or numbers[-1] >= count:
        raise SettingsError(f"shards: the library has shards 0 to {count - 1}, so {text} cannot be had")
    return numbers


@click.command()
@click.argument("library", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def info(library: Path, as_json: bool) -> None:
    """Show what a built library holds."""
    from mixsplit.library.store import open_library

    facts = open_library(library).info()
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    for name, value in facts.items():
        if isinstance(value, dict):
            value = [
                f"{key}={json.dumps(item) if isinstance(item, list) else item}" for key, item in value.items()
            ]
        text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        if name == "mz_range" and isinstance(value, list):
            text = " to ".join(f"{mz:.4f}" for mz in value)
        click.echo(one_line(f"{name.replace('_', ' '):<16} {text or 'none'}"))


@click.command()
@click.argument("library", type=PATH)
@click.option("-o", "--output", type=PATH, required=True, metavar="DIR", help="The folder to write.")
@click.option("--shards", default="all", metavar="all|none|0,2", help="none leaves the manifest alone.")
def extract(library: Path, output: Path, shards: str) -> None:
    """Copy the manifest and some shards to a folder, for a worker or a client."""
    from mixsplit.library.store import open_library

    opened = open_library(library)
    numbers = parse_shards(shards, opened.shard_count)
    opened.extract(output, numbers)
    click.echo(one_line(f"Wrote the manifest and {len(numbers)} shard(s) to {output}"))
