"""Names the files that moodctl cannot read, so that they are not reported as damaged CSV."""

from __future__ import annotations

import re

from ryu_mood_app.cli.output import Failure

ZIP = b"PK\x03\x04"
_SAVE = "save the sheet as CSV or .xlsx"
_EXPORT = "export its table as CSV"
_UNPACK = "unpack it first"
_BY_START = {
    b"\xd0\xcf\x11\xe0": ("an old Office file such as .xls, or a workbook with a password", _SAVE),
    b"%PDF-": ("a PDF document", _EXPORT),
    b"{\\rtf": ("a Rich Text document", "save it as plain text"),
    b"\x89PNG": ("a PNG image", "give the table itself, as CSV"),
    b"\xff\xd8\xff": ("a JPEG image", "give the table itself, as CSV"),
    b"SQLite format 3\0": ("an SQLite database", "for the controller's, use `moodctl state export`"),
    b"PAR1\x15": ("a Parquet file", _EXPORT),
    b"\x1f\x8b": ("compressed with gzip", _UNPACK),
    b"\xfd7zXZ": ("compressed with xz", _UNPACK),
    b"\x28\xb5\x2f\xfd": ("compressed with zstd", _UNPACK),
    b"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
}
_BY_MEMBER = {
    "content.xml": ("an OpenDocument file such as .ods", _SAVE),
    "xl/workbook.bin": ("a binary workbook (.xlsb)", _SAVE),
    "word/document.xml": ("a Word document", _EXPORT),
    "Index/Document.iwa": ("an Apple Numbers or Pages file", _EXPORT),
}
_MARKUP = re.compile(r"\s*<(?:(\?xml)|!doctype|html|table|meta)\b", re.IGNORECASE)
_YAML_ITEM = re.compile(r"^ *- \{? ?\w+: ", re.MULTILINE)


def _refusal(name: str, what: str, mend: str) -> Failure:
    return Failure(f"{name} is {what}; {mend}")


def refuse_binary(data: bytes, name: str) -> None:
    if data.startswith(ZIP):
        raise _refusal(name, "a workbook or an archive", "give a text file")
    if re.match(rb"BZh\d1AY&SY", data):
        raise _refusal(name, "compressed with bzip2", _UNPACK)
    for start, (what, mend) in _BY_START.items():
        if data.startswith(start):
            raise _refusal(name, what, mend)


def refuse_archive(members: list[str], name: str) -> None:
    """Let only an .xlsx workbook through."""
    for member, (what, mend) in _BY_MEMBER.items():
        if member in members:
            raise _refusal(name, what, mend)
    if "[Content_Types].xml" not in members:
        raise _refusal(name, "a ZIP archive", _UNPACK)


def refuse_markup(text: str, name: str) -> None:
    """For text in which no header was found."""
    if markup := _MARKUP.match(text):
        raise _refusal(name, "XML" if markup[1] else "a web page", _EXPORT)
    if _YAML_ITEM.search(text, 0, 2000):
        raise _refusal(name, "YAML", "give CSV, .xlsx or JSON, or play a scenario with `moodctl run`")
