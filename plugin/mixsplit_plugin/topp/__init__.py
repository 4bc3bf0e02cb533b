"""Every `Command` as a TOPP tool, and its registration with OpenMS and KNIME.

The functions here are the tools' entry points. Each returns a TOPP exit code.
"""

import sys
from functools import partial


def _main(tool: str) -> int:
    from mixsplit_plugin.topp.tool import run_tool

    return run_tool(tool, sys.argv[1:])


search = partial(_main, "MixSplitSearch")
library = partial(_main, "MixSplitLibrary")
network = partial(_main, "MixSplitNetwork")
align = partial(_main, "MixSplitAlign")
