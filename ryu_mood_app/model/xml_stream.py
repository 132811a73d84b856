"""XML of any size in little memory: each element is handed over as it closes, and no tree is kept."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NoReturn
from xml.parsers import expat

# The parser itself keeps every open element, every name that it has met, and the tag that it is reading.
_DEEPEST = 1000
_MOST_NAMES = 10_000
_LONGEST_TAG = 8 * 2**20
_FEED = 2**16


class Element:
    """`tag` has no namespace. `text` is what stands before the first child."""

    __slots__ = ("attributes", "parent", "tag", "text")

    def __init__(self, tag: str, attributes: dict[str, str], parent: Element | None) -> None:
        self.tag = tag
        self.attributes = attributes
        self.parent: Element = parent or self  # above the root is one element with an empty tag
        self.text = ""


def elements(pieces: Iterable[bytes] | Iterable[str]) -> Iterator[Element]:
    """Children come before their parent. Raises ValueError, also for a file that declares entities."""
    reader = _Reader()
    try:
        for piece in pieces:
            for start in range(0, len(piece), _FEED):
                yield from reader.feed(piece[start : start + _FEED])
        yield from reader.feed(b"", is_last=True)
    except (expat.ExpatError, LookupError) as error:
        raise ValueError(f"this is not XML that can be read: {error}") from None


def _refuse(cause: str) -> NoReturn:
    raise expat.ExpatError(cause)


class _Reader:
    def __init__(self) -> None:
        self._names: dict[str, str] = {}
        self._open = Element("", {}, None)
        self._depth = 0
        self._texts: list[str] | None = None  # None once the open element has a child
        self._closed: list[Element] = []
        self._unparsed = 0
        self._parser = expat.ParserCreate(intern=self._names)
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text
        self._parser.EntityDeclHandler = lambda *_: _refuse("it declares an entity")

    def feed(self, data: bytes | str, *, is_last: bool = False) -> list[Element]:
        self._closed = []
        before = self._parser.CurrentByteIndex
        self._parser.Parse(data, is_last)
        self._unparsed = self._unparsed + len(data) if self._parser.CurrentByteIndex == before else 0
        if self._unparsed > _LONGEST_TAG:
            _refuse(f"a tag is longer than {_LONGEST_TAG // 2**20} MiB")
        if len(self._names) > _MOST_NAMES:
            _refuse(f"it has over {_MOST_NAMES:,} kinds of tag and attribute")
        return self._closed

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > _DEEPEST:
            _refuse(f"it is nested over {_DEEPEST:,} deep")
        if self._texts:
            self._open.text = "".join(self._texts)
        self._texts = []
        self._open = Element(name.rpartition(":")[2], attributes, self._open)

    def _text(self, text: str) -> None:
        if self._texts is not None:
            self._texts.append(text)

    def _end(self, _: str) -> None:
        if self._texts:
            self._open.text = "".join(self._texts)
        self._texts = None
        self._closed.append(self._open)
        self._open = self._open.parent
        self._depth -= 1
