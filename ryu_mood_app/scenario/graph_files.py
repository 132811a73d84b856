"""Reads a network's nodes and links from a GraphML, GML or SNDlib file."""

from __future__ import annotations

import io
import re
import sys
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import networkx as nx

from ryu_mood_app.lab.shapes import MOST_NODES
from ryu_mood_app.model.text import shown
from ryu_mood_app.scenario import sndlib
from ryu_mood_app.scenario.user_files import UserFile

Links = list[tuple[int, int, dict[str, Any]]]  # between two nodes' indices, with the link's attributes

_LARGEST_BYTES = 16 * 2**20
# networkx checks little, so a malformed file can end in any of these.
_MALFORMED = (
    nx.NetworkXException,
    ValueError,
    KeyError,
    TypeError,
    IndexError,
    AttributeError,
    RecursionError,
)
# Texts and comments are matched too, so that a bracket in one does not count.
_GML_BRACKET = re.compile(r'"[^"]*"|#.*|\b(?P<key>[A-Za-z]\w*)\s*\[|(?P<end>\])')
_USED_GML_KEYS = ("graph", "node", "edge", "id", "label", "name", "source", "target", "key", "bw", "delay")


def read_graph(path: Path) -> tuple[list[str], Links]:
    """The nodes' names, and the links. Raises ValueError."""
    file = UserFile(path, _LARGEST_BYTES)
    if file.is_empty():
        raise ValueError(f"{path} is empty")
    try:
        graph = _parse(file)
    except _MALFORMED as error:
        raise ValueError(f"{path}: {error}") from None
    if not graph.number_of_edges():
        raise ValueError(f"{path} has no links")
    return _node_names(graph), _links(graph)


def _node_names(graph: Any) -> list[str]:
    """The Topology Zoo gives several nodes one label. Each of them gets its id added."""
    labels = [_label(node, attributes) for node, attributes in graph.nodes(data=True)]
    uses = Counter(label.casefold() for label in labels)
    names = []
    for node, label in zip(graph, labels):
        if uses[label.casefold()] == 1:
            names.append(label)
        else:
            names.append(f"{label}-{node}")
    return names


def _label(node: object, attributes: dict[str, Any]) -> str:
    for key in ("label", "name"):
        if attributes.get(key):
            return str(attributes[key])
    return str(node)


def _links(graph: Any) -> Links:
    """In a directed graph, an edge and the edge back are one link, with the attributes of the first."""
    index_of = {node: index for index, node in enumerate(graph)}
    links: Links = []
    without_way_back: Counter[tuple[int, int]] = Counter()
    for source, target, attributes in graph.edges(data=True):
        a, b = index_of[source], index_of[target]
        if graph.is_directed() and without_way_back[b, a]:
            without_way_back[b, a] -= 1
        else:
            without_way_back[a, b] += 1
            links.append((a, b, attributes))
    return links


def _parse(file: UserFile) -> Any:
    """The content tells the format, whatever the file is called."""
    if sndlib.is_xml(file) and sndlib.root_tag(file) == "graphml":
        return _from_graphml(file)
    if sndlib.is_xml(file) or sndlib.is_native(file):
        return _from_sndlib(sndlib.records(file))
    return _from_gml(file.whole().replace("\N{NO-BREAK SPACE}", " "))


def _check_node_count(count: int) -> None:
    if count > MOST_NODES:
        raise ValueError(f"a topology holds at most {MOST_NODES} switches")


def _from_gml(text: str) -> Any:
    text = _without_unused_lists(text)
    # The Topology Zoo has parallel links in files that do not say so, which networkx refuses.
    if not re.search(r"\bmultigraph\b", text):
        text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    # GML is ASCII, in which other characters are written as in XML.
    ascii_text = text.encode("ascii", "xmlcharrefreplace").decode()
    return nx.parse_gml(ascii_text, label="id")


def _without_unused_lists(text: str) -> str:
    """Drops lists such as drawings, which networkx would build at forty times their size.

    It counts the nodes on its way, so that a file with too many is refused before it is parsed.
    """
    kept = io.StringIO()
    handled = 0  # the text before this offset has been kept or dropped
    depth = 0  # the open brackets of the list that is being dropped
    nodes = 0
    for token in _GML_BRACKET.finditer(text):
        key = token["key"]
        if depth == 0:
            if key == "node":
                nodes += 1
                _check_node_count(nodes)
            elif key and key not in _USED_GML_KEYS:
                kept.write(text[handled : token.start()])
                handled = token.start()
                depth = 1
        elif key:
            depth += 1
        elif token["end"]:
            depth -= 1
            if depth == 0:
                kept.write(_blank(lines=text.count("\n", handled, token.end())))
                handled = token.end()
    return kept.getvalue() + text[handled:]


def _blank(lines: int) -> str:
    """Stands in for dropped text, so that lines keep their numbers and words stay apart."""
    if lines:
        return "\n" * lines
    return " "


def _from_graphml(file: UserFile) -> Any:
    _check_graphml_size(file)
    return nx.parse_graphml(_in_graphml_namespace(file), force_multigraph=True)


def _check_graphml_size(file: UserFile) -> None:
    """Reads the file as a stream, which also refuses whatever would be too much for a tree."""
    nodes: set[str | None] = set()
    for element in sndlib.xml_elements(file):
        if element.tag == "node":
            nodes.add(element.attributes.get("id"))
        elif element.tag == "edge":  # networkx makes a node of any end that an edge names
            nodes.add(element.attributes.get("source"))
            nodes.add(element.attributes.get("target"))
        _check_node_count(len(nodes))


def _in_graphml_namespace(file: UserFile) -> str:
    """The file with every tag in GraphML's namespace, which is where networkx looks."""
    try:
        root = ElementTree.fromstring("".join(sndlib.xml_pieces(file)))
    except ElementTree.ParseError as error:
        raise ValueError(f"this is not XML that can be read: {error}") from None
    for element in root.iter():
        _namespace, _, tag = element.tag.rpartition("}")
        element.tag = sys.intern(tag)  # millions of elements may then share one string
    root.set("xmlns", "http://graphml.graphdrawing.org/xmlns")
    return ElementTree.tostring(root, encoding="unicode")


def _from_sndlib(records: Iterable[sndlib.Record]) -> Any:
    graph: Any = nx.MultiGraph()
    links = []  # added last, as they may come before their nodes
    for record in records:
        if isinstance(record, sndlib.Node):
            graph.add_node(record.name)
            _check_node_count(len(graph))
        elif isinstance(record, sndlib.Link):
            links.append(record)
    for link in links:
        for node in (link.source, link.target):
            if node not in graph:
                raise ValueError(f"a link names the node {shown(node)}, which is not among the nodes")
        graph.add_edge(link.source, link.target)
    return graph
