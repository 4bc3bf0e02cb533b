"""Every `Command` as a TOPP tool, and its registration with OpenMS and KNIME.

The functions here are the tools' entry points. Each returns a TOPP exit code.
"""

import sys


def _main(tool: str) -> int:
    from mixsplit_plugin.topp.tool import run_tool

    return run_tool(tool, sys.argv[1:])


def search() -> int:
    """Run MixSplitSearch."""
    return _main("MixSplitSearch")


def library() -> int:
    """Run MixSplitLibrary."""
    return _main("MixSplitLibrary")


def network() -> int:
    """Run MixSplitNetwork."""
    return _main("MixSplitNetwork")


def align() -> int:
    """Run MixSplitAlign."""
    return _main("MixSplitAlign")
