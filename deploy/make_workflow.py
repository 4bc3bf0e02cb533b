"""Write mixsplit.toppas again, so that its node has every present setting: python deploy/make_workflow.py"""

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, fromstring, indent, tostring

from mixsplit_plugin.commands import COMMANDS
from mixsplit_plugin.topp.ini import ini_text

DESCRIPTION = (
    "Input 1 takes the runs and input 2 a library. The runs are searched together, so that error rates are "
    "estimated over all of them. To search each on its own, bypass the first Collector. IDFilter keeps "
    "q-values up to 0.01, and IDMerger gathers the results in one file."
)
NO_PORT = "__no_name__"


def item(name, value, kind="string", **details):
    if isinstance(value, list):
        element = Element("ITEMLIST", name=name, type=kind, **details)
        element.extend(Element("LISTITEM", value=text) for text in value)
        return element
    return Element("ITEM", name=name, value=str(value), type=kind, **details)


def node(name, *children):
    element = Element("NODE", name=name, description="")
    element.extend(children)
    return element


def files(*names, recycled=False):
    """Return an input node. A recycled file serves every round, and lends the outputs no name."""
    recycling = [item("recycle_output", "true")] * recycled
    return [item("toppas_type", "input file list"), item("file_names", list(names)), *recycling]


def collector():
    return [item("toppas_type", "merger"), item("round_based", "false")]


def output(folder):
    return [item("toppas_type", "output file list"), item("output_folder_name", folder)]


def tool(name, *parameters):
    kind = [item("toppas_type", "tool"), item("tool_name", name), item("tool_type", "")]
    return [*kind, node("parameters", *parameters)]


def mixsplit_tool(name, **values):
    command = next(command for command in COMMANDS if command.tool == name)
    return tool(name, *fromstring(ini_text(command, values)).find("NODE/NODE"))


def openms_tool(name, no_input, *parameters):
    """Return a node with its ports and these parameters; the tool's defaults stand for the others."""
    ports = [
        item(port, value, kind, required="true", supported_formats="*.idXML")
        for port, value, kind in (("in", no_input, "input-file"), ("out", "", "output-file"))
    ]
    common = [item("debug", 0, "int"), item("threads", 1, "int"), item("no_progress", "false", "bool")]
    return tool(name, *ports, *parameters, *common)


def workflow(vertices, edges, description=""):
    """Return a TOPPAS file. A vertex is (x, y, items); an edge is (source, its port, target, its port)."""
    root = Element("PARAMETERS", version="1.7.0")
    counts = [item("num_vertices", len(vertices), "int"), item("num_edges", len(edges), "int")]
    root.append(node("info", item("version", "2.6.0"), *counts, item("description", description)))
    listed = SubElement(root, "NODE", name="vertices", description="")
    for number, (x, y, items) in enumerate(vertices):
        place = [item("x_pos", x, "double"), item("y_pos", y, "double")]
        listed.append(node(str(number), *place, *items))
    listed = SubElement(root, "NODE", name="edges", description="")
    for number, (source, source_port, target, target_port) in enumerate(edges):
        ends = {
            "source/target": f"{source}/{target}",
            "source_out_param": source_port,
            "target_in_param": target_port,
        }
        listed.append(node(str(number), *(node(name, item("", value)) for name, value in ends.items())))
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'


def search_workflow():
    vertices = [
        (0, 0, files()),
        (200, 160, files(recycled=True)),
        (200, 0, collector()),
        (400, 0, mixsplit_tool("MixSplitSearch", fdr=0.05, threads=0)),
        (600, 0, openms_tool("IDFilter", "", node("score", item("pep", 0.01, "double")))),
        (800, 0, collector()),
        (1000, 0, openms_tool("IDMerger", [])),
        (1200, 0, output("identifications")),
    ]
    edges = [
        (0, NO_PORT, 2, NO_PORT),
        (2, NO_PORT, 3, "in"),
        (1, NO_PORT, 3, "lib"),
        (3, "out", 4, "in"),
        (4, "out", 5, NO_PORT),
        (5, NO_PORT, 6, "in"),
        (6, "out", 7, NO_PORT),
    ]
    return workflow(vertices, edges, DESCRIPTION)


if __name__ == "__main__":
    Path(__file__).with_name("mixsplit.toppas").write_text(search_workflow(), encoding="utf-8")
