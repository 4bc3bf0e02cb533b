"""The result of `mixsplit.spectral_network`, and the files that it can be written to."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mixsplit.errors import SettingsError
from mixsplit.formats.results.tables import write_table
from mixsplit.network.results.exports import write_graphml, write_network_idxml
from mixsplit.network.results.network import Network
from mixsplit.network.results.summary import summary_lines
from mixsplit.network.results.tables import TABLES, Columns
from mixsplit.runtime.guards import guarded
from mixsplit.runtime.paths import StrPath
from mixsplit.version import __version__

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class NetworkResult:
    """A spectral network. Its tables are clusters, pairs, tags, sequences and shifts: see docs/network.md."""

    _network: Network

    def _columns(self, table: str) -> Columns:
        if table not in TABLES:
            raise SettingsError(f"a network's tables are {', '.join(TABLES)}; there is no {table!r}")
        return TABLES[table](self._network)

    @guarded
    def summary(self) -> str:
        """Return a few lines on what was found or, if nothing was, why."""
        return "\n".join(summary_lines(self._network))

    @guarded
    def to_pandas(self, table: str) -> "pd.DataFrame":
        """Return one table; the frame's ``attrs`` hold the version and the settings."""
        import pandas as pd

        frame = pd.DataFrame(self._columns(table))
        frame.attrs = {"version": __version__, "settings": self._network.settings.record()}
        return frame

    @guarded
    def write_tsv(self, path: StrPath, table: str) -> None:
        """Write one table, with the version and the settings that are not defaults in two last columns."""
        columns = self._columns(table)
        rows = len(next(iter(columns.values())))
        for name, text in (("version", __version__), ("settings", self._network.settings.brief())):
            columns[name] = np.broadcast_to(np.array(text, object), rows)
        write_table(path, columns)

    @guarded
    def write_idxml(self, path: StrPath) -> None:
        """Write the identified spectra for OpenMS."""
        write_network_idxml(path, self._network)

    @guarded
    def write_graphml(self, path: StrPath) -> None:
        """Write the clusters and pairs for Cytoscape."""
        write_graphml(path, self._network)
