"""The jobs that are both commands and nodes. These modules import nothing heavy until a job runs."""

from typing import Any

from mixsplit_plugin.command import Command

COMMANDS: tuple[Command[Any], ...] = ()
