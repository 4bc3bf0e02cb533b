"""Write the TOPPAS workflows of this folder again: python deploy/make_workflow.py

A node holds only its connected ports and the values that its recipe sets, so a new setting changes no file.
TOPPAS's "Refresh parameters" adds the others, at their defaults.
"""

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

NO_PORT = "__no_name__"
_TYPES = {int: "int", float: "double"}


def item(name, value, kind=None, **details):
    kind = kind or _TYPES.get(type(value), "string")
    if isinstance(value, list):
        element = Element("ITEMLIST", name=name, type=kind, **details)
        element.extend(Element("LISTITEM", value=text) for text in value)
        return element
    return Element("ITEM", name=name, value=str(value), type=kind, **details)


def node(name, *children):
    element = Element("NODE", name=name, description="")
    element.extend(children)
    return element


def files(recycled=False):
    """Return an input node. A recycled file serves every round, and lends the outputs no name."""
    recycling = [item("recycle_output", "true")] * recycled
    return [item("toppas_type", "input file list"), item("file_names", []), *recycling]


def collector():
    return [item("toppas_type", "merger"), item("round_based", "false")]


def splitter():
    return [item("toppas_type", "splitter")]


def output(folder):
    return [item("toppas_type", "output file list"), item("output_folder_name", folder)]


def tool(name, inputs, outputs, **values):
    """Return a tool's node. Ports map to their format, which for a list of files stands in a list.

    A dictionary among the values is a section.
    """
    ports = [
        item(port, [] if is_list else "", kind, supported_formats=f"*.{form[0] if is_list else form}")
        for kind, named in (("input-file", inputs), ("output-file", outputs))
        for port, form in named.items()
        for is_list in [isinstance(form, list)]
    ]
    common = [item("debug", 0), item("no_progress", "false", "bool")]
    head = [item("toppas_type", "tool"), item("tool_name", name), item("tool_type", "")]
    return [*head, node("parameters", *ports, *_values({"threads": 1} | values), *common)]


def _values(values):
    for name, value in values.items():
        if isinstance(value, dict):
            yield node(name, *_values(value))
        else:
            yield item(name, "true", "bool") if value is True else item(name, value)


def workflow(vertices, edges, description=""):
    """Return a TOPPAS file. A vertex is a name with (x, y, items); an edge is 'source.port target.port'."""
    root, numbers = Element("PARAMETERS", version="1.7.0"), {name: n for n, name in enumerate(vertices)}
    counts = [item("num_vertices", len(vertices)), item("num_edges", len(edges))]
    root.append(node("info", item("version", "2.6.0"), *counts, item("description", description)))
    listed = SubElement(root, "NODE", name="vertices", description="")
    for number, (x, y, items) in enumerate(vertices.values()):
        listed.append(node(str(number), item("x_pos", 200.0 * x), item("y_pos", 160.0 * y), *items))
    listed = SubElement(root, "NODE", name="edges", description="")
    for number, edge in enumerate(edges):
        (source, _, source_port), (target, _, target_port) = (end.partition(".") for end in edge.split())
        ends = {
            "source/target": f"{numbers[source]}/{numbers[target]}",
            "source_out_param": source_port or NO_PORT,
            "target_in_param": target_port or NO_PORT,
        }
        listed.append(node(str(number), *(node(name, item("", value)) for name, value in ends.items())))
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'


def identification():
    """Input 1 takes the runs and input 2 a library. The runs are searched together, so that error rates are
    estimated over all of them. To search each on its own, bypass the first Collector. IDFilter keeps q-values
    up to 0.01, and IDMerger gathers the results in one file.
    """
    search = tool(
        "MixSplitSearch",
        {"in": ["mzML"], "lib": ["mixlib"]},
        {"out": "idXML"},
        fdr=0.05,
        threads=0,
        broker="",
    )
    vertices = {
        "runs": (0, 0, files()),
        "library": (1, 1, files(recycled=True)),
        "all": (1, 0, collector()),
        "search": (2, 0, search),
        "filter": (3, 0, tool("IDFilter", {"in": "idXML"}, {"out": "idXML"}, score={"pep": 0.01})),
        "results": (4, 0, collector()),
        "merge": (5, 0, tool("IDMerger", {"in": ["idXML"]}, {"out": "idXML"})),
        "ids": (6, 0, output("identifications")),
    }
    edges = ["runs all", "all search.in", "library search.lib", "search.out filter.in"]
    return vertices, [*edges, "filter.out results", "results merge.in", "merge.out ids"]


def label_free():
    """Input 1 takes the runs and input 2 a FASTA file. MixSplit searches the runs together, and writes one
    idXML for each. ProteomicsLFQ then finds each peptide's MS1 peak, and quantifies the proteins.
    """
    quantify = tool(
        "ProteomicsLFQ",
        {"in": ["mzML"], "ids": ["idXML"]},
        {"out": "mzTab", "out_cxml": "consensusXML"},
        protein_inference="bayesian",
        targeted_only="true",
    )
    vertices = {
        **_search_per_run(),
        "quantify": (3, -1, quantify),
        "ids": (3, 1, output("identifications")),
        "table": (4, -1, output("quantities")),
        "map": (4, 0, output("consensus")),
    }
    edges = ["all quantify.in", "search.out_per_run quantify.ids", "search.out_per_run ids"]
    return vertices, [*_SEARCH_EDGES, *edges, "quantify.out table", "quantify.out_cxml map"]


def isobaric():
    """Input 1 takes the runs and input 2 a FASTA file. Set your label in MixSplitSearch's fixed modifications
    and in IsobaricAnalyzer's type. IDFilter keeps the peptides that hold over 70% of their scan's identified
    ion current, IDMapper gives them the scan's reporter ions, and ProteinQuantifier sums these for each run.
    """
    label = ["Carbamidomethyl (C)", "TMT6plex (K)", "TMT6plex (N-term)"]
    reporters = tool(
        "IsobaricAnalyzer",
        {"in": "mzML"},
        {"out": "consensusXML"},
        type="tmt10plex",
        extraction={"select_activation": ""},
    )
    pure = tool(
        "IDFilter",
        {"in": "idXML"},
        {"out": "idXML"},
        remove_peptide_hits_by_metavalue=["purity", "gt", "0.7"],
    )
    mapper = tool(
        "IDMapper",
        {"id": "idXML", "in": "consensusXML"},
        {"out": "consensusXML"},
        rt_tolerance=0.001,
        mz_tolerance=10.0,
        mz_measure="Da",
        ignore_charge=True,
    )
    quantify = tool(
        "ProteinQuantifier",
        {"in": "consensusXML"},
        {"out": "csv", "peptide_out": "csv"},
        top=0,
        average="sum",
    )
    vertices = {
        **_search_per_run(fixed_modifications=label),
        "each": (3, 0, splitter()),
        "pure": (4, 0, pure),
        "reporters": (4, -1, reporters),
        "map": (5, 0, mapper),
        "quantify": (6, 0, quantify),
        "mapped": (6, 1, output("consensus")),
        "proteins": (7, 0, output("proteins")),
        "peptides": (7, 1, output("peptides")),
    }
    edges = ["search.out_per_run each", "each pure.in", "runs reporters.in", "pure.out map.id"]
    edges += ["reporters.out map.in", "map.out quantify.in", "map.out mapped"]
    return vertices, [*_SEARCH_EDGES, *edges, "quantify.out proteins", "quantify.peptide_out peptides"]


_SEARCH_EDGES = ("runs all", "all search.in", "fasta search.fasta")


def _search_per_run(**values):
    ports = {"in": ["mzML"], "fasta": ["fasta"]}, {"out_per_run": ["idXML"]}
    return {
        "runs": (0, 0, files()),
        "fasta": (1, 1, files(recycled=True)),
        "all": (1, 0, collector()),
        "search": (2, 0, tool("MixSplitSearch", *ports, threads=0, **values)),
    }


def shipped():
    """Return the text of each workflow by its file's name."""
    recipes = {"mixsplit": identification, "label_free": label_free, "isobaric": isobaric}
    return {
        f"{name}.toppas": workflow(*recipe(), " ".join(recipe.__doc__.split()))
        for name, recipe in recipes.items()
    }


if __name__ == "__main__":
    for name, text in shipped().items():
        Path(__file__).with_name(name).write_text(text, encoding="utf-8", newline="\n")
