"""Reads SNDlib's network and demand-matrix files, in the native format or in XML."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError

from defusedxml import ElementTree

from ryu_mood_app.model.text import shown

_UNITS_BPS = {"BITPERSEC": 1.0, "KBITPERSEC": 1e3, "MBITPERSEC": 1e6, "GBITPERSEC": 1e9}
_SECTION = re.compile(r"([A-Za-z_]+) ?\( ?(\))?")
_BETWEEN = re.compile(r"[^ (]+ ?\( ?([^ )]+) ([^ )]+) ?\) ?(.*)")
_NATIVE = re.compile(r"^[ \t]*(\?SNDlib|(NODES|DEMANDS)[ \t]*\()", re.MULTILINE | re.IGNORECASE)


@dataclass
class Instance:
    nodes: list[str] = field(default_factory=list)
    links: list[tuple[str, str]] = field(default_factory=list)
    demands: list[tuple[str, str, str, str]] = field(default_factory=list)  # place, source, target, value
    unit_bps: float | None = None


def is_xml(text: str) -> bool:
    return text.lstrip().startswith("<")


def is_native(text: str) -> bool:
    return bool(_NATIVE.search(text))


def xml_root(text: str) -> Element:
    """With the namespaces taken off the tags. Entities are refused."""
    try:
        # The text is decoded already, so the encoding that it declares no longer holds.
        root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text.lstrip()))
    except (ParseError, ValueError) as error:
        raise ValueError(f"this is not XML that can be read: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def from_xml(root: Element) -> Instance:
    if root.tag != "network":
        raise ValueError(f"an SNDlib file starts with <network>, and this one with <{root.tag[:40]}>")

    def texts(element: Element, *tags: str) -> list[str]:
        for tag in tags:
            if not (element.findtext(tag) or "").strip():
                raise ValueError(f"the {element.tag} {shown(element.get('id'))} has no <{tag}>")
        return [str(element.findtext(tag)).strip() for tag in tags]

    instance = Instance([node.get("id", "") for node in root.iter("node")])
    instance.unit_bps = _UNITS_BPS.get((root.findtext("meta/unit") or "").strip().upper())
    for link in root.iter("link"):
        source, target = texts(link, "source", "target")
        instance.links.append((source, target))
    for demand in root.iter("demand"):
        source, target, value = texts(demand, "source", "target", "demandValue")
        instance.demands.append((f"demand {shown(demand.get('id'))}", source, target, value))
    return instance


def from_native(text: str) -> Instance:
    instance, section = Instance(), None
    for number, written in enumerate(text.split("\n"), 1):
        line = " ".join(written.partition("#")[0].split())
        if not line or line.startswith("?"):
            continue
        if section is None:
            if not (opening := _SECTION.fullmatch(line)):
                raise ValueError(f"line {number}: expected a section such as `DEMANDS (`, not {shown(line)}")
            section = None if opening[2] else opening[1].upper()
            if section == "ADMISSIBLE_PATHS":  # always last, and the controller finds its own
                return instance
        elif line == ")":
            section = None
        else:
            _read_line(instance, section, line, f"line {number}")
    if section:
        raise ValueError(f"the section {section} has no closing bracket; the file may be cut short")
    return instance


def _read_line(instance: Instance, section: str, line: str, place: str) -> None:
    if section == "META" and line.lower().startswith("unit"):
        instance.unit_bps = _UNITS_BPS.get(line.partition("=")[2].strip().upper())
    elif section == "NODES":
        instance.nodes.append(line.partition("(")[0].strip())
    elif section in ("LINKS", "DEMANDS"):
        parts = _BETWEEN.fullmatch(line)
        if parts and section == "LINKS":
            instance.links.append((parts[1], parts[2]))
        elif parts and len(values := parts[3].split()) == 3:  # routing unit, value, longest path
            instance.demands.append((place, parts[1], parts[2], values[1]))
        else:
            form = "ID ( SOURCE TARGET )" + " 1 VALUE UNLIMITED" * (section == "DEMANDS")
            raise ValueError(f"{place}: expected {form}, not {shown(line)}")
