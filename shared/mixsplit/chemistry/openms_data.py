"""The tables of enzymes and modifications that come with pyopenms, read as plain files.

pyopenms itself is never imported. Its versions disagree on bytes and str, and the only one for some systems
cannot be imported beside NumPy 2; its tables have had one form throughout.
"""

import os
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from mixsplit.errors import InputError, MixSplitError

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element


@cache
def chemistry_folder() -> Path:
    """Return OpenMS's CHEMISTRY folder: the wheel's own, or that of a pyopenms built on a system's OpenMS."""
    package = find_spec("pyopenms")
    homes = [*((package and package.submodule_search_locations) or ()), sys.prefix]
    shares = [Path(home, "share", name) for home in homes for name in ("OpenMS", "openms")]
    for share in [*shares, *map(Path, filter(None, [os.environ.get("OPENMS_DATA_PATH")]))]:
        if (share / "CHEMISTRY/unimod.xml").is_file():
            return share / "CHEMISTRY"
    raise MixSplitError("OpenMS's enzymes and modifications were not found; install pyopenms with pip")


def xml_table(name: str) -> "Element":
    """Return the root of one of the folder's XML files."""
    from xml.etree import ElementTree

    path = chemistry_folder() / name
    try:
        return ElementTree.parse(path).getroot()
    except (OSError, ElementTree.ParseError) as error:
        raise InputError(path, f"cannot be read ({error}); install pyopenms again") from error
