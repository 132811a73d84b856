"""Reads SNDlib's network and demand-matrix files, in the native format or in XML, a record at a time."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import dropwhile
from typing import NamedTuple, Union

from ryu_mood_app.model.long_text import lines_of
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.xml_stream import Element, elements
from ryu_mood_app.scenario.user_files import UserFile

_UNITS_BPS = {"BITPERSEC": 1.0, "KBITPERSEC": 1e3, "MBITPERSEC": 1e6, "GBITPERSEC": 1e9}
_SECTION = re.compile(r"([A-Za-z_]+) ?\( ?(\))?")
_READ_SECTIONS = ("META", "NODES", "LINKS", "DEMANDS")
_BETWEEN = re.compile(r"[^ (]+ ?\( ?([^ )]+) ([^ )]+) ?\) ?(.*)")
_NATIVE = re.compile(r"^[ \t]*(\?SNDlib|(NODES|DEMANDS)[ \t]*\()", re.MULTILINE | re.IGNORECASE)
_WORDS_READ = 100  # of a line; a link's further modules say nothing that is used
_FIELDS = {"link": ("source", "target"), "demand": ("source", "target", "demandValue")}


class Node(NamedTuple):
    name: str


class Link(NamedTuple):
    source: str
    target: str


class Demand(NamedTuple):
    place: str
    source: str
    target: str
    value: str


class Unit(NamedTuple):
    bps: float | None


Record = Union[Node, Link, Demand, Unit]


def is_xml(file: UserFile) -> bool:
    return next(_without_blank_start(file), "").startswith("<")


def is_native(file: UserFile) -> bool:
    return any(map(_NATIVE.search, file.pieces()))


def records(file: UserFile) -> Iterator[Record]:
    """Raises ValueError."""
    return _from_xml(file) if is_xml(file) else _from_native(file)


def xml_elements(file: UserFile) -> Iterator[Element]:
    return elements(xml_pieces(file))


def xml_pieces(file: UserFile) -> Iterator[str]:
    """The text is decoded already, so the encoding that it declares no longer holds."""
    pieces = _without_blank_start(file)
    yield re.sub(r"^<\?xml[^>]*>", "", next(pieces, ""))
    yield from pieces


def root_tag(file: UserFile) -> str:
    element = next(xml_elements(file))
    while element.parent.tag:
        element = element.parent
    return element.tag


def _without_blank_start(file: UserFile) -> Iterator[str]:
    pieces = dropwhile(lambda piece: not piece.strip(), file.pieces())
    yield next(pieces, "").lstrip()
    yield from pieces


def _from_xml(file: UserFile) -> Iterator[Record]:
    if (root := root_tag(file)) != "network":
        raise ValueError(f"an SNDlib file starts with <network>, and this one with <{root[:40]}>")
    children: dict[str, str] = {}  # of the link or the demand that is open
    for element in xml_elements(file):
        name = element.attributes.get("id")
        if element.tag in _FIELDS:
            if missing := next((tag for tag in _FIELDS[element.tag] if not children.get(tag)), None):
                raise ValueError(f"the {element.tag} {shown(name)} has no <{missing}>")
            texts = [children[tag] for tag in _FIELDS[element.tag]]
            yield Link(*texts) if element.tag == "link" else Demand(f"demand {shown(name)}", *texts)
            children = {}
        elif element.parent.tag in _FIELDS:
            children.setdefault(element.tag, element.text.strip())
        elif element.tag == "node":
            yield Node(name or "")
        elif (element.parent.tag, element.tag) == ("meta", "unit"):
            yield _unit(element.text)


def _from_native(file: UserFile) -> Iterator[Record]:
    section = None
    for number, written in enumerate(lines_of(file.pieces()), 1):
        line = " ".join(written.partition("#")[0].split(None, _WORDS_READ)[:_WORDS_READ])
        if not line or line.startswith("?"):
            continue
        opening = _SECTION.fullmatch(line)
        if section == "ADMISSIBLE_PATHS":  # its brackets nest, and the controller finds its own paths
            if opening and not opening[2] and opening[1] in _READ_SECTIONS:
                section = opening[1]
        elif section is None:
            if not opening:
                raise ValueError(f"line {number}: expected a section such as `DEMANDS (`, not {shown(line)}")
            section = None if opening[2] else opening[1].upper()
        elif line == ")":
            section = None
        elif record := _record(section, line, f"line {number}"):
            yield record
    if section not in (None, "ADMISSIBLE_PATHS"):
        raise ValueError(f"the section {section} has no closing bracket; the file may be cut short")


def _record(section: str, line: str, place: str) -> Record | None:
    if section == "META" and line.lower().startswith("unit"):
        return _unit(line.partition("=")[2])
    if section == "NODES":
        return Node(line.partition("(")[0].strip())
    if section not in ("LINKS", "DEMANDS"):
        return None
    parts = _BETWEEN.fullmatch(line)
    if parts and section == "LINKS":
        return Link(parts[1], parts[2])
    if parts and len(values := parts[3].split()) == 3:  # routing unit, value, longest path
        return Demand(place, parts[1], parts[2], values[1])
    form = "ID ( SOURCE TARGET )" + " 1 VALUE UNLIMITED" * (section == "DEMANDS")
    raise ValueError(f"{place}: expected {form}, not {shown(line)}")


def _unit(text: str) -> Unit:
    return Unit(_UNITS_BPS.get(text.strip().upper()))
