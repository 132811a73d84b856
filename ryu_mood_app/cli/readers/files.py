"""Read a user's text file, whatever saved it."""

from __future__ import annotations

import codecs
import re
import sys
import unicodedata

from ryu_mood_app.cli.output import Failure, warn
from ryu_mood_app.cli.readers.formats import refuse_binary
from ryu_mood_app.model.text import decode_text

MAX_FILE_BYTES = 256 * 2**20
_ACCENTED_RUN = re.compile(r"[A-Za-z]?[^\x00-\x7f]{1,600}")
_CODE_FENCE = re.compile(r"(\s*)```\w*[ \t]*(?=\n)")
_UTF8_SEQUENCE = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
# Western text has its accents inside ASCII words. Other scripts give runs of high bytes, or lone ones.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|(?<![A-Za-z\x80-\xff])[\xc0-\xff]{2}(?![A-Za-z])")


def display_name(path: str) -> str:
    return "standard input" if path == "-" else path


def read_bytes(path: str) -> bytes:
    """All of a file, or of standard input for `-`."""
    name = display_name(path)
    try:
        if path == "-":
            data = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise Failure(f"cannot read {name}: {error.strerror}") from error
    if len(data) > MAX_FILE_BYTES:
        raise Failure(f"{name} is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    return data


def read_text(path: str, encoding: str | None = None) -> str:
    return as_text(read_bytes(path), display_name(path), encoding)


def as_text(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text, in NFC and with plain line ends."""
    refuse_binary(data, name)
    text = _decode_as(data, encoding, name) if encoding else _decode(data, name)
    text = composed(re.sub(r"\r\n?", "\n", text.lstrip("\ufeff")))
    if not text.strip():
        raise Failure(f"{name} is empty")
    if "\0" in text:
        raise Failure(f"{name} is not text, or it is damaged; save it as UTF-8")
    if (fence := _CODE_FENCE.match(text)) and (inside := text.rstrip()).endswith("\n```"):
        return fence[1] + inside[fence.end() : -3]  # the fence's line stays, so that line numbers hold
    return text


def composed(text: str) -> str:
    """NFC, a short run at a time, since normalising is quadratic in a run of combining marks."""
    if text.isascii():
        return text
    return _ACCENTED_RUN.sub(lambda run: unicodedata.normalize("NFC", run[0]), text)


def _decode_as(data: bytes, encoding: str, name: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError as error:
        raise Failure(f"there is no encoding {encoding!r}; try one like cp1252, cp1251 or gbk") from error
    except UnicodeDecodeError as error:
        raise Failure(f"{name}, line {_line_at(data, error.start)}: this is not {encoding} text") from error


def _decode(data: bytes, name: str) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in data[:4]:
        try:
            return decode_text(data)
        except ValueError as error:
            raise Failure(f"{name}: {error}") from error
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        where = f"{name}, line {_line_at(data, error.start)}"
    if _UTF8_SEQUENCE.search(data) or _NOT_WESTERN.search(data):
        raise Failure(
            f"{where}: this is not UTF-8 text; save it as UTF-8, or name its code page, "
            "as in --encoding cp1251"
        )
    text = _decode_as(data, "cp1252", name)
    warn(f"{where}: not UTF-8, so read as Windows-1252; if names look wrong, give --encoding")
    return text


def _line_at(data: bytes, offset: int) -> int:
    return len((data[:offset] + b".").splitlines())
