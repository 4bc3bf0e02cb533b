"""``python -m mixsplit_plugin.topp TOOL OPTION...``, which is how the launchers start a tool."""

import sys

from mixsplit_plugin.topp.tool import run_tool

if __name__ == "__main__":
    sys.exit(run_tool("".join(sys.argv[1:2]), sys.argv[2:]))
