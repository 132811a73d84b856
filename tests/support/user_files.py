"""Makes workbooks, and runs `allocate` or a dry import on a test's file."""

import io
import json
import zipfile
from types import SimpleNamespace

import openpyxl

from tests.support.lab import free_port
from tests.support.moodctl import moodctl

SHEET, BOOK = "xl/worksheets/sheet1.xml", "xl/workbook.xml"


def read_in(folder, command, content, *options, status=0):
    """`command` is "import", or a capacity to allocate. Gives the JSON as `value` and messages as `said`."""
    path = folder / "input"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    words = ["demand", "import", "--dry-run"] if command == "import" else ["allocate", "-c", command]
    result = moodctl(*words, path, "--json", *options, url=f"127.0.0.1:{free_port()}", status=status)
    value = json.loads(result.stdout or "{}")
    return SimpleNamespace(value=value.get("demands") or value.get("mood"), said=result.stderr)


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def saved(book):
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def book_of(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def claims():
    return book_of(["user", "claim", "weight"], ["a", 3, 1], ["b", 13, 1], ["c", 2, 1])


def parts_of(book):
    archive = zipfile.ZipFile(io.BytesIO(saved(book)))
    return {name: archive.read(name).decode() for name in archive.namelist()}
