"""INI and CTD files, the parameter formats of OpenMS and KNIME.

pyopenms cannot write a CTD, and importing it would take up the time that TOPPAS allows a node to load.
"""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from mixsplit.errors import InputError, SettingsError
from mixsplit.formats.results.xml_text import escape
from mixsplit.runtime.options import Value
from mixsplit.version import __version__
from mixsplit_plugin.command import Command
from mixsplit_plugin.topp.parameters import CATEGORY, Parameter, Values, parameters, spell

log = logging.getLogger(__name__)
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
_SCHEMA = "https://raw.githubusercontent.com/OpenMS/OpenMS/develop/share/OpenMS/SCHEMAS/Param_1_7_0.xsd"


def ini_text(command: Command[Any], values: Values) -> str:
    """Return a tool's INI, with defaults wherever ``values`` has none."""
    return "\n".join([_DECLARATION, *_tree(command, values), ""])


def ctd_text(command: Command[Any]) -> str:
    """Return a tool's Common Tool Description."""
    lines = [
        _DECLARATION,
        f'<tool ctdVersion="1.7" version="{__version__}" name="{command.tool}" category="{CATEGORY}">',
        f"<description>{escape(command.summary)}</description>",
        f"<manual>{escape(command.summary)} The same as: mixsplit {' '.join(command.words)}</manual>",
        f"<executableName>{command.tool}</executableName>",
        *_tree(command, {}),
        "</tool>\n",
    ]
    return "\n".join(lines)


def _tree(command: Command[Any], values: Values) -> Iterator[str]:
    yield (
        f'<PARAMETERS version="1.7.0" xsi:noNamespaceSchemaLocation="{_SCHEMA}" '
        'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">'
    )
    yield f'  <NODE name="{command.tool}" description="{escape(command.summary)}">'
    yield (
        f'    <ITEM name="version" value="{__version__}" type="string" '
        'description="The version that wrote this file." required="false" advanced="true"/>'
    )
    yield f'    <NODE name="1" description="Parameters of {command.tool}">'
    for name, parameter in parameters(command).items():
        yield from ("      " + line for line in _item(parameter, values.get(name, parameter.option.default)))
    yield from ("    </NODE>", "  </NODE>", "</PARAMETERS>")


def _item(parameter: Parameter, value: Value) -> Iterator[str]:
    formats = parameter.port.formats if parameter.port and parameter.port.kind != "folder" else ()
    details = {
        "type": parameter.type,
        "description": parameter.option.help,
        "required": spell(parameter.required),
        "advanced": spell(parameter.option.advanced),
        "restrictions": parameter.restrictions,
        "supported_formats": ",".join(f"*.{extension}" for extension in formats),
    }
    attributes = " ".join(f'{name}="{escape(text)}"' for name, text in details.items() if text)
    if isinstance(value, tuple):
        yield f'<ITEMLIST name="{parameter.name}" {attributes}>'
        yield from (f'  <LISTITEM value="{escape(item)}"/>' for item in value)
        yield "</ITEMLIST>"
    else:
        yield f'<ITEM name="{parameter.name}" value="{escape(spell(value))}" {attributes}/>'


def read_ini(path: Path, tool: str, instance: int) -> dict[str, list[str]]:
    """Return what an INI or CTD sets for one instance of a tool, as words by parameter name."""
    from mixsplit.formats.runs.markup import read_records  # It brings NumPy, which writing does without.

    # A record is emptied once the reader goes on.
    trees = [dict(_items(element, ())) for _, element in read_records(path, ["PARAMETERS"])]
    if not trees:
        raise InputError(path, "is neither an INI nor a CTD file: it has no PARAMETERS")
    items = trees[0]
    sections = [("common",), ("common", tool), (tool, str(instance))]
    if not any(key[: len(section)] == section for key in items for section in sections):
        log.warning("%s has no section for instance %d of %s; defaults apply.", path, instance, tool)
    if nested := [key[2:] for key in items if key[:2] == sections[-1] and len(key) > 3]:
        raise SettingsError(f"{path}: {tool} has no parameter {':'.join(nested[0])!r}")
    return {key[-1]: words for section in sections for key, words in items.items() if key[:-1] == section}


def _items(node: Element, above: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    for child in node:
        key = (*above, child.get("name", ""))
        if child.tag == "NODE":
            yield from _items(child, key)
        elif child.tag in ("ITEM", "ITEMLIST"):
            yield key, [item.get("value", "") for item in (child if child.tag == "ITEMLIST" else [child])]
