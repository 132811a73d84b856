"""Makes a Mininet topology from a name, a GraphML, GML or SNDlib file, or a user's own class."""

from __future__ import annotations

import os
import re
import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from mininet.topo import Topo
from mininet.util import splitArgs

from ryu_mood_app.lab.shapes import Delay, GraphShape, named_shape, topos
from ryu_mood_app.scenario.graph_files import Links, read_graph

_FILE = re.compile(r"(?P<path>.+\.(?:py|graphml|gml|xml|txt))(?::(?P<class>[\w-]+))?", re.IGNORECASE)
_LONGEST_TEXT = 1000
_MODULE_NAME = "own_topology"  # under which a user's file runs; as `__main__` it might start Mininet


class _FromFile(GraphShape):
    """A graph that was read from a file. A link's own `bw` and `delay` override the parameters."""

    def build(
        self,
        names: list[str],
        links: Links,
        bw: float = 10,
        delay: Delay = None,
        access: float | None = None,
    ) -> None:
        switches = self.add_nodes(names, access or bw)
        for a, b, attributes in links:
            if a == b:
                continue
            link_bw = float(attributes.get("bw", bw))
            link_delay = attributes.get("delay", delay)
            self.add_trunk(switches[a], switches[b], link_bw, link_delay)


def make_topology(text: str, folder: Path) -> tuple[Any, Path | None]:
    """The topology for text like `net.gml,bw=10`, and the file that it came from. Raises ValueError."""
    without_spaces = re.sub(r"\s*([,=])\s*", r"\1", text[:_LONGEST_TEXT])
    name, args, params = splitArgs(without_spaces)
    file = _FILE.fullmatch(name)
    try:
        if not file:
            return _named(text), None
        path = folder / Path(os.path.expanduser(file["path"]))
        if path.suffix == ".py":
            return _own_class(path, file["class"], args, params), path
        names, links = read_graph(path)
        return _FromFile(names, links, *args, **params), path
    except TypeError as error:
        # Python's sentence starts with the method's name, which means nothing to the user.
        _, _, complaint = str(error).rpartition("build() ")
        raise ValueError(f"these parameters do not fit: {complaint}") from None


def _named(text: str) -> Any:
    """One of the lab's topologies, or a network from topohub."""
    try:
        return named_shape(text)
    except ValueError as error:
        if "no network named" not in str(error):
            raise
        raise ValueError(
            f"{error}; name one of {', '.join(topos)}, or a .graphml, .gml or .py file"
        ) from None


def _own_class(path: Path, name: str | None, args: list[Any], params: dict[str, Any]) -> Any:
    """Runs a user's Python file, and builds the topology of this name in it."""
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    # As under `python FILE`, the file may import what lies beside it, such as a clone's `topologies`.
    folder = str(path.resolve().parent)
    sys.path.append(folder)
    try:
        defined = runpy.run_path(str(path), run_name=_MODULE_NAME)
        classes = _topo_classes(defined)
        listed = defined.get("topos", {})  # as for `mn --custom`
        make = _choose(name, classes, listed)
        topo = make(*args, **params) if make else None
    except (Exception, SystemExit) as error:
        raise ValueError(f"{_place_of(error, path)}: {type(error).__name__}: {error}") from None
    finally:
        sys.path.remove(folder)
    if not isinstance(topo, Topo):
        known = ", ".join({**classes, **listed}) or "none"
        raise ValueError(f"name a Mininet Topo class, as in {path.name}:MyTopo; the file has {known}")
    return topo


def _topo_classes(defined: dict[str, Any]) -> dict[str, Any]:
    """The Topo classes that the file defines, without the ones that it imports."""
    classes = {}
    for name, value in defined.items():
        is_topo = isinstance(value, type) and issubclass(value, Topo)
        if is_topo and value.__module__ == _MODULE_NAME:
            classes[name] = value
    return classes


def _choose(name: str | None, classes: dict[str, Any], listed: dict[str, Any]) -> Any:
    """What builds the topology, or None. The name may be left out where there is only one choice."""
    choices = listed or classes
    if not name and len(choices) == 1:
        (only,) = choices.values()
        return only
    by_name: dict[Any, Any] = {**classes, **listed}
    return by_name.get(name)


def _place_of(error: BaseException, path: Path) -> str:
    """The file, with the last of its lines that the error passed through."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if frame.filename == str(path):
            return f"{path}, line {frame.lineno}"
    return str(path)
