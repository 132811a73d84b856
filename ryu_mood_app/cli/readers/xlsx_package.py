"""The parts of an .xlsx file that its sheets need, in the usual or the Strict form of Open XML.

openpyxl would build most parts whole, at a hundred times their size. Here each part is streamed, once.
"""

from __future__ import annotations

import io
import posixpath
import zipfile
from collections.abc import Iterator
from typing import NamedTuple

from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from ryu_mood_app.cli.output import Failure
from ryu_mood_app.cli.readers.files import composed
from ryu_mood_app.cli.readers.formats import refuse_archive
from ryu_mood_app.model.long_text import PIECE
from ryu_mood_app.model.xml_stream import Element, elements

MAX_UNPACKED_BYTES = 64 * 2**20
_MOST_PARTS = 100_000
_PART_MARK = b"PK\x01\x02"  # begins each entry of a ZIP file's directory
_LONGEST_FORMAT = 1024  # Excel's own limit is 255


class SheetEntry(NamedTuple):
    title: str
    part: str
    is_hidden: bool


def is_set(element: Element, attribute: str) -> bool:
    return element.attributes.get(attribute) in ("1", "true")


def is_shown_text(element: Element) -> bool:
    """Whether this is a run of a string, and not the phonetic guide that East Asian text may have."""
    return element.tag == "t" and element.parent.tag != "rPh"


class Package:
    def __init__(self, data: bytes, name: str) -> None:
        self._archive = _opened(data, name)
        self._parts = set(self._archive.namelist())
        self.sheets: list[SheetEntry] = []
        self.epoch = WINDOWS_EPOCH
        self.awaits_calculation = False
        book, strings = self._main_parts()
        self._read_book(book)
        self.strings = self._strings(strings) if strings in self._parts else []
        self.formats = self._formats() if "xl/styles.xml" in self._parts else []  # by a cell's style

    def elements(self, part: str) -> Iterator[Element]:
        with self._archive.open(part) as file:
            yield from elements(iter(lambda: file.read(PIECE), b""))

    def _main_parts(self) -> tuple[str, str]:
        book, strings = "xl/workbook.xml", "xl/sharedStrings.xml"
        for element in self.elements("[Content_Types].xml"):
            kind = element.attributes.get("ContentType", "")
            part = element.attributes.get("PartName", "").lstrip("/")
            if part and kind.endswith(".main+xml"):
                book = part
            elif part and kind.endswith(".sharedStrings+xml"):
                strings = part
        return book, strings

    def _read_book(self, book: str) -> None:
        parts = self._sheet_parts(book)
        for element in self.elements(book):
            attributes = element.attributes
            if element.tag == "sheet":
                link = next((value for key, value in attributes.items() if key.endswith(":id")), "")
                if link in parts:
                    is_hidden = attributes.get("state", "visible") != "visible"
                    self.sheets.append(SheetEntry(attributes["name"], parts[link], is_hidden))
            elif element.tag == "workbookPr" and is_set(element, "date1904"):
                self.epoch = MAC_EPOCH
            elif element.tag == "calcPr":
                self.awaits_calculation = is_set(element, "fullCalcOnLoad")

    def _sheet_parts(self, book: str) -> dict[str, str]:
        """By the id with which the workbook refers to each."""
        folder, file = posixpath.split(book)
        parts = {}
        for element in self.elements(posixpath.join(folder, "_rels", f"{file}.rels")):
            link = element.attributes
            if element.tag == "Relationship" and "chartsheet" not in link.get("Type", ""):
                part = posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/")
                if part in self._parts:
                    parts[link["Id"]] = part
        return parts

    def _strings(self, part: str) -> list[str]:
        strings: list[str] = []
        runs: list[str] = []
        for element in self.elements(part):
            if is_shown_text(element):
                runs.append(element.text)
            elif element.tag == "si":
                text = "".join(runs).replace("_x005F_", "_")  # the escape for an underscore
                strings.append(composed(text).strip())
                runs = []
        return strings

    def _formats(self) -> list[str]:
        codes: dict[int, str] = dict(BUILTIN_FORMATS)
        used = []
        for element in self.elements("xl/styles.xml"):
            attributes = element.attributes
            if element.tag == "numFmt" and element.parent.tag == "numFmts":
                codes[int(attributes["numFmtId"])] = attributes["formatCode"][:_LONGEST_FORMAT]
            elif element.tag == "xf" and element.parent.tag == "cellXfs":
                used.append(int(attributes.get("numFmtId", 0)))
        return [codes.get(number, "General") for number in used]


def _opened(data: bytes, name: str) -> zipfile.ZipFile:
    if data.count(_PART_MARK) > _MOST_PARTS:
        raise Failure(f"{name} has more than the limit of {_MOST_PARTS:,} parts; save the sheet as CSV")
    archive = zipfile.ZipFile(io.BytesIO(data))
    refuse_archive(archive.namelist(), name)
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        limit = f"{MAX_UNPACKED_BYTES // 2**20} MiB"
        raise Failure(f"{name} unpacks to more than the limit of {limit}; save the sheet as CSV")
    # zipfile unpacks any other method with no regard to the stated size, and no spreadsheet writes one.
    if {member.compress_type for member in archive.infolist()} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise zipfile.BadZipFile
    return archive
