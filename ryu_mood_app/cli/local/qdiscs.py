"""The rate to which an interface is shaped, from what `tc qdisc show` and `tc class show` print.

It reads their text, because iproute2 6.1 cannot print classes as JSON.
"""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from ryu_mood_app.cli.local.tools import CannotLook

_LINE = re.compile(r"^(qdisc|class) (\S+) (\S+) (?:root|parent (\S+))(.*)$", re.MULTILINE)
_PREFIXES = {"": 1, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_RATE_WORDS = {"tbf": "rate", "netem": "rate", "cake": "bandwidth"}  # these hold all traffic to one rate
_CLASSFUL = ("htb", "hfsc")


class _Node(NamedTuple):
    kind: str
    handle: str  # "5:" for a qdisc, and "5:1" for one of its classes
    parent: str  # empty at the root
    options: str

    def rate(self, after: str) -> float:
        """The bit/s that follow these words, or infinity."""
        found = re.search(rf" {after} (\d+(?:\.\d+)?)([KMGT]?)bit\b", self.options)
        if found is None or float(found[1]) == 0:
            return math.inf
        return float(found[1]) * _PREFIXES[found[2]]


class Shaper(NamedTuple):
    bps: int
    kind: str  # of the qdisc that sets the rate


def shaper(printed: str) -> Shaper | None:
    """None if nothing limits the interface. Raises `CannotLook` if no one rate holds for all its traffic."""
    tree = _Tree(printed)
    root = next((qdisc for qdisc in tree.qdiscs if not qdisc.parent), None)
    if root is None:
        return None
    limit = tree.qdisc_limit(root)
    if limit.bps < math.inf:
        return Shaper(round(limit.bps), limit.kind)
    if tree.has_a_rate():
        raise CannotLook(f"its {root.kind} qdisc has no one rate for all traffic; set the capacity by hand")
    return None


class _Limit(NamedTuple):
    bps: float = math.inf
    kind: str = ""


class _Tree:
    def __init__(self, printed: str) -> None:
        lines = _LINE.findall(printed)
        self.qdiscs = [_Node(*fields) for what, *fields in lines if what == "qdisc"]
        self._classes = [_Node(*fields) for what, *fields in lines if what == "class"]

    def has_a_rate(self) -> bool:
        return any(_own_limit(node).bps < math.inf for node in self.qdiscs + self._classes)

    def qdisc_limit(self, qdisc: _Node) -> _Limit:
        if qdisc.kind in _CLASSFUL:
            return self._classful_limit(qdisc)
        if qdisc.kind not in _RATE_WORDS:
            return _Limit()
        inner = [self.qdisc_limit(other) for other in self.qdiscs if other.parent.startswith(qdisc.handle)]
        return min([_own_limit(qdisc), *inner])

    def _classful_limit(self, qdisc: _Node) -> _Limit:
        classes = [node for node in self._classes if node.handle.startswith(qdisc.handle)]
        default = re.search(r" default (?:0x)?([0-9a-f]+)", qdisc.options)
        has_default = default is not None and any(n.handle == qdisc.handle + default[1] for n in classes)
        if qdisc.kind == "htb" and not has_default:
            return _Limit()  # HTB sends what no filter takes at the full speed
        # HFSC has a root class of its own, which is listed under the qdisc's handle.
        tops = [node for node in classes if node.handle != qdisc.handle and node.parent in ("", qdisc.handle)]
        return self._class_limit(tops[0]) if len(tops) == 1 else _Limit()

    def _class_limit(self, node: _Node) -> _Limit:
        """Its own limit, or less if all that is below it adds up to less."""
        below = [self._class_limit(other) for other in self._classes if other.parent == node.handle]
        below += [self.qdisc_limit(qdisc) for qdisc in self.qdiscs if qdisc.parent == node.handle]
        if not below:
            return _own_limit(node)
        return min(_own_limit(node), _Limit(sum(limit.bps for limit in below), below[0].kind))


def _own_limit(node: _Node) -> _Limit:
    if node.kind == "htb":  # a class at the root has nobody to borrow from
        return _Limit(node.rate("ceil" if node.parent else "rate"), node.kind)
    if node.kind == "hfsc":  # the slope of its upper limit
        return _Limit(node.rate(r"ul m1 \S+ d \S+ m2"), node.kind)
    if node.kind in _RATE_WORDS:
        return _Limit(node.rate(_RATE_WORDS[node.kind]), node.kind)
    return _Limit()
