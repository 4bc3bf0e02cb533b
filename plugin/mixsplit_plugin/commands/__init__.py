"""The jobs that are both commands and nodes. These modules import nothing heavy until a job runs."""

from typing import Any

from mixsplit_plugin.command import Command
from mixsplit_plugin.commands.align import ALIGN
from mixsplit_plugin.commands.library import BUILD
from mixsplit_plugin.commands.network import NETWORK
from mixsplit_plugin.commands.search import SEARCH

COMMANDS: tuple[Command[Any], ...] = (SEARCH, BUILD, NETWORK, ALIGN)
