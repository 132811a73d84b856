"""Users' text: bytes as editors and shells save them, names, and values quoted in messages."""

from __future__ import annotations

import codecs
import json
import re
import unicodedata
from urllib.parse import quote

MAX_NAME_LENGTH = 200

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Controls, line breaks, lone surrogates, and the invisible marks that let one name pass for another.
_UNFIT = re.compile("[\x00-\x1f\x7f-\x9f\u200b\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufeff\ufffe\uffff]")
# Unicode's default ignorable code points, and the blank Braille pattern. Some scripts need some of them.
INVISIBLE = re.compile(
    "[\xad\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b-\u180f\u200b-\u200f\u202a-\u202e\u2060-\u206f\u2800\u3164"
    "\ufe00-\ufe0f\ufeff\uffa0\ufff0-\ufffb\U0001bca0-\U0001bca3\U0001d173-\U0001d17a\U000e0000-\U000e0fff]"
)
_ODD_SPACE = "[\xa0\u1680\u2000-\u200a\u202f\u205f]"
UNREADABLE = re.compile(f"{_UNFIT.pattern}|{INVISIBLE.pattern}|{_ODD_SPACE}")


def decode_text(data: bytes) -> str:
    """Read UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else Windows-1252."""
    where = ""
    for encoding in likely_encodings(data):
        try:
            text = data.decode(encoding).lstrip("\ufeff")
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
            where = where or f" at line {line}"
            continue
        if "\0" not in text:
            return text
    raise ValueError(f"this is not text, or it is damaged{where}; save it as UTF-8")


def likely_encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    head = data[:512]
    if head.count(0) * 4 > len(head):  # in UTF-16, every other byte of a Latin letter or a digit is zero
        little = head[1::2].count(0) > head[::2].count(0)
        return ("utf-16-le", "utf-32-le") if little else ("utf-16-be", "utf-32-be")
    return ("utf-8",) if data.isascii() or _is_mostly_utf8(data) else ("cp1252",)


def _is_mostly_utf8(data: bytes) -> bool:
    """One stray byte must not turn every other accent into two wrong letters."""
    beyond_ascii, damaged = 0, -data.count("\ufffd".encode())
    pieces = (data[start : start + 2**20] for start in range(0, len(data), 2**20))
    for text in codecs.iterdecode(pieces, "utf-8", "replace"):
        beyond_ascii += len(text) - len(text.encode("ascii", errors="ignore"))
        damaged += text.count("\ufffd")
    return 2 * damaged <= beyond_ascii


def parse_name(value: str | int) -> str:
    """A demand's id or a user's name, trimmed and in the one Unicode form that is stored."""
    name = str(value).strip()
    if not (name.isascii() and name.isprintable()):
        if unfit := _UNFIT.search(name):
            raise ValueError(f"{shown(name)} holds the invisible character U+{ord(unfit[0]):04X}; remove it")
        # Normalising is quadratic in a run of combining marks, and shortens a name fourfold at most.
        if len(name) <= 4 * MAX_NAME_LENGTH:
            name = unicodedata.normalize("NFC", name)
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise ValueError(f"a name has 1 to {MAX_NAME_LENGTH} characters, and this one has {len(name)}")
    if name in (".", ".."):
        raise ValueError(f"{shown(name)} cannot be part of a URL; choose another name")
    return name


def named_path(template: str, name: str) -> str:
    """A route such as `/demands/{id}/renew` for this name, in a form that no proxy can turn into another's.

    A proxy may decode `%2F` and then resolve `..`, so a name with a slash travels in the query.
    """
    if not name:
        raise ValueError("the name is empty")
    head, variable, tail = re.split("[{}]", template)
    quoted = quote(name, safe="", errors="replace")
    if "/" in name or "\\" in name or name in (".", ".."):
        return f"{head}-{tail}?{variable}={quoted}"
    return head + quoted + tail


def shown(value: object) -> str:
    """A user's value as a message quotes it: short, on one line, and harmless in a terminal."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a number this large"
    text = json.dumps(value[:80] if isinstance(value, str) else value, ensure_ascii=False, default=str)
    text = UNREADABLE.sub(lambda found: json.dumps(found[0])[1:-1], text[:80])
    return text if len(text) <= 60 else text[:57] + "..."
