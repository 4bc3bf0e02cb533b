"""A network for other programs: idXML for OpenMS, and GraphML for Cytoscape."""

from collections.abc import Iterator

import numpy as np

from mixsplit.formats.outputs import atomic
from mixsplit.formats.results.identifications import Rows, Search
from mixsplit.formats.results.idxml_writer import write_idxml
from mixsplit.formats.results.xml_text import escape
from mixsplit.network.results.network import Network
from mixsplit.network.results.tables import Columns, cluster_table, node_table, pair_table
from mixsplit.runtime.paths import StrPath
from mixsplit.settings import parse_rules
from mixsplit.version import __version__

_META = (
    "cluster",
    "score",
    "evidence",
    "source_cluster",
    "shift_mass",
    "change",
    "position",
    "possible_positions",
)
_TYPES = {"b": "boolean", "i": "int", "f": "double", "O": "string"}


def write_network_idxml(path: StrPath, network: Network) -> None:
    """Write one identification for each spectrum of each identified cluster."""
    table = cluster_table(network)
    spectra = np.concatenate([np.zeros(0, np.int64), *network.clusters.members])
    rows = np.flatnonzero(table["peptide"] != "")
    rows = rows[np.argsort(spectra[rows])]
    identities = [network.reported[cluster - 1] for cluster in table["cluster"][rows].tolist()]
    identifications = Rows(
        run=[network.origins[spectrum].run for spectrum in spectra[rows].tolist()],
        spectrum_reference=table["spectrum_id"][rows],
        retention_time=table["retention_time"][rows],
        mz=table["precursor_mz"][rows],
        peptide=[identity.peptide for identity in identities],
        charge=table["charge"][rows],
        proteins=[identity.proteins for identity in identities],
        is_decoy=table["is_decoy"][rows],
        score=table["q_value"][rows],
        meta={f"MixSplit:{name}": table[name][rows] for name in _META},
    )
    search = Search(
        runs=network.runs,
        database=";".join(map(str, network.fasta)),
        settings=network.settings.record(),
        fragment_tolerance=network.tolerances.fragment,
        precursor_tolerance=network.tolerances.precursor,
        enzyme="unspecific cleavage",
        missed_cleavages=0,
        fixed=parse_rules(network.settings.fixed_modifications),
    )
    write_idxml(path, identifications, search)


def write_graphml(path: StrPath, network: Network) -> None:
    """Write every cluster as a node, and every pair as an edge from the lighter to the heavier."""
    nodes, edges = node_table(network), pair_table(network)
    names = np.where(nodes["peptide"] != "", nodes["peptide"], nodes["spectrum_id"])
    nodes = {"name": names, **nodes}
    record = {"version": __version__, **network.settings.record()}
    about = {
        name: np.array([", ".join(v) if isinstance(v, tuple) else str(v)], object)
        for name, v in record.items()
    }
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as out:
        out.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
        )
        for owner, columns in (("graph", about), ("node", nodes), ("edge", edges)):
            for name, values in columns.items():
                kind = _TYPES[values.dtype.kind]
                out.write(f'<key id="{owner}_{name}" for="{owner}" attr.name="{name}" attr.type="{kind}"/>\n')
        out.write(f'<graph id="network" edgedefault="directed">\n{next(_data("graph", about))}\n')
        for cluster, data in zip(nodes["cluster"], _data("node", nodes), strict=True):
            out.write(f'<node id="c{cluster}">{data}</node>\n')
        for a, b, data in zip(edges["cluster_a"], edges["cluster_b"], _data("edge", edges), strict=True):
            out.write(f'<edge source="c{a}" target="c{b}">{data}</edge>\n')
        out.write("</graph>\n</graphml>\n")


def _data(owner: str, columns: Columns) -> Iterator[str]:
    """Yield each row's data elements, without those of empty cells."""
    for row in zip(*(values.tolist() for values in columns.values()), strict=True):
        yield "".join(
            f'<data key="{owner}_{name}">{_spell(value)}</data>'
            for name, value in zip(columns, row, strict=True)
            if value != "" and value == value
        )


def _spell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.9g}"
    return str(value).lower() if isinstance(value, bool) else escape(str(value))
