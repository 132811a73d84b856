"""Makes a Mininet topology from a name, a GraphML, GML or SNDlib file, or a user's own class."""

from __future__ import annotations

import io
import re
import runpy
import sys
import traceback
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import networkx as nx
from mininet.topo import Topo
from mininet.util import splitArgs

from ryu_mood_app.lab.shapes import _MOST_NODES, Delay, GraphShape, named_shape, topos
from ryu_mood_app.model.text import shown
from ryu_mood_app.scenario import sndlib
from ryu_mood_app.scenario.user_files import UserFile

_FILE = re.compile(r"(.+\.(?:py|graphml|gml|xml|txt))(?::([\w-]+))?", re.IGNORECASE)
_LARGEST_BYTES = 16 * 2**20
# Texts and comments are matched too, so that a bracket in one does not count.
_GML_BRACKET = re.compile(r'"[^"]*"|#.*|\b(?P<key>[A-Za-z]\w*)\s*\[|(?P<end>\])')
_GML_KEYS = ("graph", "node", "edge", "id", "label", "name", "source", "target", "key", "bw", "delay")
_Links = list[tuple[int, int, dict[str, Any]]]  # between two nodes' indices, with the link's attributes


class _FromFile(GraphShape):
    def build(
        self,
        names: list[str],
        links: _Links,
        bw: float = 10,
        delay: Delay = None,
        access: float | None = None,
    ) -> None:
        switches = self.add_nodes(names, access or bw)
        for a, b, own in links:
            if a != b:
                self.add_trunk(switches[a], switches[b], float(own.get("bw", bw)), own.get("delay", delay))


def make_topology(text: str, folder: Path) -> tuple[Any, Path | None]:
    """The topology, and the file that it came from. Raises ValueError."""
    name, args, params = splitArgs(re.sub(r"\s*([,=])\s*", r"\1", text[:1000]))
    file = _FILE.fullmatch(name)
    try:
        if not file:
            return _named(text), None
        path = folder / Path(file[1]).expanduser()
        if path.suffix == ".py":
            return _own_class(path, file[2], args, params), path
        return _FromFile(*_graph(path), *args, **params), path
    except TypeError as error:
        raise ValueError(f"these parameters do not fit: {str(error).rpartition('build() ')[2]}") from None


def _named(text: str) -> Any:
    try:
        return named_shape(text)
    except ValueError as error:
        if "no network named" not in str(error):
            raise
        raise ValueError(
            f"{error}; name one of {', '.join(topos)}, or a .graphml, .gml or .py file"
        ) from None


def _own_class(path: Path, name: str | None, args: list[Any], params: dict[str, Any]) -> Any:
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    # As under `python FILE`, the file may import what lies beside it, such as a clone's `topologies`.
    sys.path.append(folder := str(path.resolve().parent))
    try:
        defined = runpy.run_path(str(path), run_name="own_topology")
        classes = {
            key: value
            for key, value in defined.items()
            if isinstance(value, type) and issubclass(value, Topo) and value.__module__ == "own_topology"
        }
        listed = defined.get("topos", {})  # as for `mn --custom`
        choices = listed or classes
        make = {**classes, **listed}.get(name) if name or len(choices) != 1 else next(iter(choices.values()))
        topo = make(*args, **params) if make else None
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        where = f", line {lines[-1]}" if lines else ""
        raise ValueError(f"{path}{where}: {type(error).__name__}: {error}") from None
    finally:
        sys.path.remove(folder)
    if not isinstance(topo, Topo):
        known = ", ".join({**classes, **listed}) or "none"
        raise ValueError(f"name a Mininet Topo class, as in {path.name}:MyTopo; the file has {known}")
    return topo


def _graph(path: Path) -> tuple[list[str], _Links]:
    file = UserFile(path, _LARGEST_BYTES)
    if file.is_empty():
        raise ValueError(f"{path} is empty")
    try:
        graph = _parse(file)
    except (
        nx.NetworkXException,
        ValueError,
        KeyError,
        TypeError,
        IndexError,
        AttributeError,
        RecursionError,
    ) as error:
        raise ValueError(f"{path}: {error}") from None
    if not graph.number_of_edges():
        raise ValueError(f"{path} has no links")
    labels = [str(own.get("label") or own.get("name") or node) for node, own in graph.nodes(data=True)]
    # The Topology Zoo gives several nodes one label.
    uses = Counter(label.casefold() for label in labels)
    names = [
        label if uses[label.casefold()] == 1 else f"{label}-{node}" for label, node in zip(labels, graph)
    ]
    index = {node: number for number, node in enumerate(graph)}
    links: _Links = []
    unanswered: Counter[tuple[int, int]] = Counter()
    for a, b, own in graph.edges(data=True):
        if graph.is_directed() and unanswered[index[b], index[a]]:  # the way back is the same cable
            unanswered[index[b], index[a]] -= 1
        else:
            unanswered[index[a], index[b]] += 1
            links.append((index[a], index[b], own))
    return names, links


def _parse(file: UserFile) -> Any:
    if sndlib.is_xml(file) and sndlib.root_tag(file) == "graphml":
        return _from_graphml(file)
    if sndlib.is_xml(file) or sndlib.is_native(file):
        return _from_sndlib(sndlib.records(file))
    return _from_gml(file.whole().replace("\u00a0", " "))


def _check_nodes(count: int) -> None:
    if count > _MOST_NODES:
        raise ValueError(f"a topology holds at most {_MOST_NODES} switches")


def _from_gml(text: str) -> Any:
    text = _without_unused_lists(text)
    # The Topology Zoo has parallel links in files that do not say so, which networkx refuses.
    if not re.search(r"\bmultigraph\b", text):
        text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    return nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label="id")


def _without_unused_lists(text: str) -> str:
    """Such as drawings, which networkx would build at forty times their size. Lines keep their numbers."""
    kept = io.StringIO()
    start = nodes = depth = 0  # `depth` counts the open brackets of an unused list
    for token in _GML_BRACKET.finditer(text):
        if depth:
            depth += bool(token["key"]) - bool(token["end"])
            if not depth:
                kept.write("\n" * text.count("\n", start, token.end()) or " ")
                start = token.end()
        elif token["key"] == "node":
            nodes += 1
            _check_nodes(nodes)
        elif token["key"] and token["key"] not in _GML_KEYS:
            kept.write(text[start : token.start()])
            start, depth = token.start(), 1
    return kept.getvalue() + text[start:]


def _from_graphml(file: UserFile) -> Any:
    return nx.parse_graphml(_plain_graphml(file), force_multigraph=True)


def _plain_graphml(file: UserFile) -> str:
    """With every tag in GraphML's namespace, which is where networkx looks."""
    nodes: set[str | None] = set()
    for element in sndlib.xml_elements(file):  # which also refuses what would be too much for a tree
        if element.tag == "node":
            nodes.add(element.attributes.get("id"))
        elif element.tag == "edge":
            nodes.update(map(element.attributes.get, ("source", "target")))
        _check_nodes(len(nodes))
    try:
        root = ElementTree.fromstring("".join(sndlib.xml_pieces(file)))
    except ElementTree.ParseError as error:
        raise ValueError(f"this is not XML that can be read: {error}") from None
    for each in root.iter():
        each.tag = sys.intern(each.tag.rpartition("}")[2])
    root.set("xmlns", "http://graphml.graphdrawing.org/xmlns")
    return ElementTree.tostring(root, encoding="unicode")


def _from_sndlib(records: Iterable[sndlib.Record]) -> Any:
    graph: Any = nx.MultiGraph()
    links = []
    for record in records:
        if isinstance(record, sndlib.Node):
            graph.add_node(record.name)
            _check_nodes(len(graph))
        elif isinstance(record, sndlib.Link):
            links.append(record)
    for link in links:
        if stranger := next((node for node in link if node not in graph), None):
            raise ValueError(f"a link names the node {shown(stranger)}, which is not among the nodes")
        graph.add_edge(*link)
    return graph
