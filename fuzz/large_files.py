"""Gives moodctl files of the worst shapes that each size limit allows, in 1 GB of address space.

    python -m fuzz.large_files [PART_OF_A_NAME...]

Each file must be read, or refused for a cause other than memory. All of them take about ten minutes.
"""

from __future__ import annotations

import gzip
import itertools
import json
import os
import resource
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

MIB = 2**20
_ADDRESS_SPACE = 10**9
_MOODCTL = "from ryu_mood_app.cli import main; main()"
_URL = "http://127.0.0.1:1"  # where nothing listens, so `state import` ends once it has read its file
_WIDE = "\U0001f600"  # one such character makes a Python string four times as large
_Case = Callable[[Path], list[str]]


def _repeated(unit: str, size: int, head: str = "", tail: str = "") -> Iterator[str]:
    """`{}` in the unit counts up."""
    yield head
    room = size - len((head + tail).encode())
    for start in itertools.count(0, 100):
        if "{}" in unit:
            block = "".join(unit.replace("{}", str(number)) for number in range(start, start + 100))
        else:
            block = unit * max(1, 10_000 // len(unit))
        room -= len(block.encode())
        if room < 0:
            break
        yield block
    yield tail


def _write(path: Path, pieces: Iterable[str], encoding: str = "utf-8") -> str:
    with gzip.open(path, "wt", 1) if path.suffix == ".gz" else path.open("w", encoding=encoding) as file:
        file.writelines(pieces)
    return str(path)


def _text(command: str, unit: str, head: str = "", tail: str = "", size: int = 256 * MIB) -> _Case:
    return lambda folder: [*command.split(), _write(folder / "file", _repeated(unit, size, head, tail))]


def _workbook(command: str, part: str, unit: str, head: str, tail: str) -> _Case:
    parts = {
        "[Content_Types].xml": "<Types/>",
        "xl/workbook.xml": '<workbook><sheet name="a" r:id="a"/></workbook>',
        "xl/_rels/workbook.xml.rels": '<a><Relationship Id="a" Target="sheet.xml"/></a>',
        "xl/styles.xml": '<a><numFmts><numFmt numFmtId="200" formatCode="0 &quot;Mbit/s&quot;_)"/></numFmts>'
        '<cellXfs><xf numFmtId="200"/></cellXfs></a>',
        "xl/sheet.xml": "<a><row><c><v>3</v></c></row></a>",
    }

    def make(folder: Path) -> list[str]:
        with zipfile.ZipFile(folder / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in {**parts, part: "".join(_repeated(unit, 63 * MIB, head, tail))}.items():
                archive.writestr(name, text)
        return [*command.split(), str(folder / "book.xlsx")]

    return make


def _scenario(text: str, name: str, unit: str, size: int, head: str = "", tail: str = "") -> _Case:
    def make(folder: Path) -> list[str]:
        _write(folder / name, _repeated(unit, size, head, tail))
        file = _write(folder / "s.yaml", [text, "\nrules: mood\nrepeats: 1\nbaseline: no\nduration: 2s\n"])
        return ["run", file, "--model", "--format", "svg", "--out", str(folder / "out")]

    return make


def _matrix(unit: str, head: str, tail: str = "") -> _Case:
    return _scenario(
        "topology: ring,4\nmatrix: {file: m, load: 1, every: 1s}", "m", unit, 64 * MIB, head, tail
    )


def _topology(unit: str, head: str, tail: str) -> _Case:
    text = "topology: t.xml\ndemands: {from: h1, to: h2, rate: 1M}"
    return _scenario(text, "t.xml", unit, 16 * MIB, head, tail)


def _many_links(folder: Path) -> list[str]:
    """The file could hold ten times as many, which would not fit."""
    nodes = "".join(f"n{number}\n" for number in range(500))
    pairs = itertools.islice(itertools.combinations(range(500), 2), 100_000)
    links = "".join(f"l(n{a} n{b})\n" for a, b in pairs)
    return _topology("#" * 99 + "\n", f"NODES (\n{nodes})\nLINKS (\n{links})\n", "")(folder)


def _log(name: str, unit: str, encoding: str = "utf-8", size: int = 256 * MIB) -> _Case:
    def make(folder: Path) -> list[str]:
        file = _write(folder / name, _repeated(unit, size, _RECORD.replace("{}", "0")), encoding)
        return ["report", file, "--format", "svg", "--out", str(folder / "out")]

    return make


def _cells(*texts: str) -> str:
    return "<row>" + "".join(f'<c t="str"><v>{text}</v></c>' for text in texts) + "</row>"


_IMPORT, _ALLOCATE, _STATE = "demand import --dry-run", "allocate -c 1G --json", "state import"
_SAVED = '{"id":"d{}","user":"u","rate_bps":1000,"match":{"tcp_dst":80}},\n'
_RECORD = (
    '{"version":1,"time":"2030-01-01T00:00:00Z","epoch":{},"rule":"mood","user":"a","requested_bps":2,'
    '"effective_bps":2,"allocated_bps":1,"delivered_bps":1,"dfs":0.5,"ps":0.5}\n'
)
_HOPS = " ".join(f"{switch}:1" for switch in range(1, 65))
_GML = "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ]\n"
_GRAPHML = '<graphml><graph><node id="a"/><node id="b"/><edge source="a" target="b"/>'
_XML_DEMAND = "<demand><source>h1</source><target>h2</target><demandValue>1</demandValue></demand>"

CASES: dict[str, _Case] = {
    "csv: short rows": _text(_IMPORT, "d{},1M,80\n", f"id,rate,tcp_dst\n{_WIDE},1M,1\n"),
    "csv: one line": _text(_IMPORT, "ab,", "id,rate,tcp_dst\n"),
    "csv: one row of many lines": _text(_IMPORT, '"a\n",', "id,rate,tcp_dst\n"),
    "csv: long wide cells": _text(_IMPORT, f"{_WIDE}{'a' * 9000},1M,80\n", "id,rate,tcp_dst\n"),
    "csv: overlong paths": _text(_IMPORT, f"1M,80,{'1:2 ' * 2000}\n", "rate,tcp_dst,path\n"),
    "csv: longest paths": _text(
        _IMPORT, f"1M,{{}},99{{}}:1 {_HOPS[4:]}\n", "rate,tcp_dst,path\n", size=12 * MIB
    ),
    "csv: many claims": _text(_ALLOCATE, f"{'a' * 120},3M\n", "user,claim\n"),
    "csv: many users": _text(f"{_ALLOCATE} --rule mood", "u{},3M\n", "user,claim\n", size=6 * MIB),
    "json: empty objects": _text(_IMPORT, "{ },", "[", "{ }]"),
    "json: one demand": _text(_IMPORT, "{ },", '[{"path":[', "{ }]}]"),
    "json: many keys": _text(_IMPORT, '"k{}":1,', "{", '"a":1}'),
    "json: one string": _text(_ALLOCATE, "a", f'[{{"user":"{_WIDE}', '"}]'),
    "state: many demands": _text(_STATE, _SAVED, '{"version":1,"demands":[', f'{{"id":"{_WIDE}"}}]}}'),
    "state: empty objects": _text(_STATE, "{ },", '{"version":1,"demands":[', "{ }]}"),
    "xlsx: many demands": _workbook(
        _IMPORT, "xl/sheet.xml", _cells("d{}", "1M", "80"), "<a>" + _cells("id", "rate", "tcp_dst"), "</a>"
    ),
    "xlsx: many claims": _workbook(
        _ALLOCATE,
        "xl/sheet.xml",
        '<row><c t="str"><v>alice</v></c><c><v>1.{}00000000000</v></c></row>',
        "<a>" + _cells("user", "claim"),
        "</a>",
    ),
    "xlsx: styles": _workbook(_ALLOCATE, "xl/styles.xml", '<xf numFmtId="{}"/>', "<cellXfs>", "</cellXfs>"),
    "xlsx: strings": _workbook(_ALLOCATE, "xl/sharedStrings.xml", "<si><t>ab</t></si>", "<a>", "</a>"),
    "xlsx: sheets": _workbook(_ALLOCATE, "xl/workbook.xml", '<sheet name="ab" r:id="a"/>', "<a>", "</a>"),
    "xlsx: nesting": _workbook(_ALLOCATE, "xl/sheet.xml", "<a>", "", ""),
    "xlsx: attributes": _workbook(_ALLOCATE, "xl/sheet.xml", ' a{}=""', "<a", "/>"),
    "matrix: a time a row": _matrix("{},h1,h2,1\n", f"{_WIDE}\ntime,from,to,rate\n"),
    "matrix: a long series": _matrix("{},h1,h2,1\n{},h2,h3,2.5\n{},h3,h4,1\n", "time,from,to,rate\n"),
    "matrix: repeats apart": _matrix("1,h1,h2,\n2,h1,h2,\n", "time,from,to,rate\n"),
    "matrix: one line": _matrix("1,", ""),
    "matrix: no header": _matrix("1,2\n", ""),
    "matrix: native": _matrix("d(h1 h2)1 1 1\n", "DEMANDS (\n", ")\n"),
    "matrix: xml": _matrix(_XML_DEMAND, "<network>", "</network>"),
    "topology: gml nodes": _topology("node[id {}]", _GML, "]"),
    "topology: gml lists": _topology("a[b[]]\n", _GML, "]"),
    "topology: graphml tags": _topology('<a b=""/>', _GRAPHML, "</graph></graphml>"),
    "topology: 100,000 links": _many_links,
    "log: an epoch a record": _log("log", _RECORD),
    "log: utf-16": _log(
        "log", _RECORD.replace('"a"', json.dumps(_WIDE, ensure_ascii=False)), "utf-16", 127 * MIB
    ),
    "log: damaged lines": _log("log.gz", "x\n", size=16 * MIB),
}


def _limit_memory() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (_ADDRESS_SPACE, _ADDRESS_SPACE))


def run(name: str) -> bool:
    """Prints one line, and says whether the memory was enough."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as errors:
        command = [sys.executable, "-c", _MOODCTL, "--url", _URL, *CASES[name](Path(folder))]
        process = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=errors, preexec_fn=_limit_memory
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        errors.seek(0)
        said = errors.read().replace(folder, "").strip()
    is_enough = process.returncode >= 0 and "memory" not in said.lower() and "Traceback" not in said
    outcome = said.rpartition("\n")[2][:150] if process.returncode else "read"
    seconds = usage.ru_utime + usage.ru_stime
    print(f"{name:28} {usage.ru_maxrss / 1000:5.0f} MB {seconds:4.0f} s  {outcome}", flush=True)
    return is_enough


if __name__ == "__main__":
    chosen = [name for name in CASES if any(part in name for part in sys.argv[1:] or [""])]
    results = list(map(run, chosen))
    sys.exit(not all(results))
