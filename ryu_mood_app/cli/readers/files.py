"""Read a user's text file, whatever saved it."""

from __future__ import annotations

import codecs
import re
import sys
import unicodedata

import click

from ryu_mood_app.cli.output import Failure, warn
from ryu_mood_app.model.text import decode_text

MAX_FILE_BYTES = 256 * 2**20
_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CODE_FENCE = re.compile(r"\A(\s*)```\w*[ \t]*$(.*)^```\s*\Z", re.DOTALL | re.MULTILINE)
_UTF8_SEQUENCE = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
# Western text has its accents inside ASCII words. Other scripts give runs of high bytes, or lone ones.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|(?<![A-Za-z\x80-\xff])[\xc0-\xff]{2}(?![A-Za-z])")

encoding_option = click.option(
    "--encoding", metavar="NAME", help="The file's code page, such as cp1251, if it is not Unicode."
)


def display_name(path: str) -> str:
    return "standard input" if path == "-" else path


def read_text(path: str, encoding: str | None = None) -> str:
    """The text of a file, or of standard input for `-`, in NFC and with plain line ends."""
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
    if data.startswith(_WORKBOOK_MAGIC):
        raise Failure(f"{name} is a workbook or an archive; save the sheet as CSV")
    text = _decode_as(data, encoding, name) if encoding else _decode(data, name)
    text = unicodedata.normalize("NFC", re.sub(r"\r\n?", "\n", text.lstrip("\ufeff")))
    if not text.strip():
        raise Failure(f"{name} is empty")
    return _CODE_FENCE.sub(r"\1\2", text)  # the fence's line stays, so that line numbers hold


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
