"""`moodctl subscriber import` against the real API and store, on files as people save them."""

import json
import re
from pathlib import Path

import pytest

from tests.support.lending_scene import lending_scene
from tests.support.moodctl import moodctl
from tests.support.user_files import book_of, saved

WAN = {"ports": ["1:4"], "down": "100M", "up": "20M", "lan": ["10.0.0.0/16", "fd00::/48"]}
LIBREQOS = (
    "Circuit ID,Circuit Name,Device ID,Device Name,Parent Node,MAC,IPv4,IPv6,"
    "Download Min Mbps,Upload Min Mbps,Download Max Mbps,Upload Max Mbps,Comment\n"
)
CIRCUITS = """\
7,"Mill, east",1,router,hill,02:00:00:00:00:07,10.0.7.1,fd00:0:0:7::/64,1,0.5,30,6,
7,"Mill, east",2,camera,hill,,"10.0.7.2, 10.0.7.3",,1,0.5,30,6,by the gate
8,Forge,3,router,hill,,10.0.8.0/30,,2,1,12.5,2.5
"""
# Addresses, and then down, up and the two minimums in Mbit/s.
STORED_CIRCUITS = {
    "7": ("10.0.7.1 10.0.7.2 10.0.7.3 fd00:0:0:7::/64 02:00:00:00:00:07", 30, 6, 1, 0.5),
    "8": ("10.0.8.0/30", 12.5, 2.5, 2, 1),
}
TITLES = "Flat,IP address,Download (Mbps),Upload (Mbps)\n"
FLATS = 'A1,10.0.1.1,7.5,2\nB2,"10.0.2.1, 10.0.2.2",4,1\n'
STORED_FLATS = {"A1": ("10.0.1.1", 7.5, 2, 0, 0), "B2": ("10.0.2.1 10.0.2.2", 4, 1, 0, 0)}


class Office:
    """A controller with one uplink, and a file to import into it."""

    def __init__(self, scene, path):
        self.api, self.url, self.path = scene.api, scene.url, path
        assert self.api("PUT", "/uplinks/wan", WAN).status == 201

    def load(self, content, *options, status=0):
        self.path.write_bytes(content if isinstance(content, bytes) else content.encode())
        result = moodctl("subscriber", "import", self.path, *options, url=self.url, status=status)
        result.lines = result.stderr.replace(str(self.path), "FILE").splitlines()
        return result

    @property
    def stored(self):
        found = {}
        for name, one in self.api.store.state.subscribers.items():
            rates = (one.down_bps, one.up_bps, one.min_down_bps, one.min_up_bps)
            found[name] = (" ".join(one.addresses), *(bps and bps / 1e6 for bps in rates))
        return found


@pytest.fixture
def office(tmp_path):
    with lending_scene(tmp_path / "state") as scene:
        yield Office(scene, tmp_path / "list")


def assert_said(result, *starts):
    """One line of standard error for each, in order."""
    assert len(result.lines) == len(starts), result.lines
    for line, start in zip(result.lines, starts):
        assert line.removeprefix("Warning: ").startswith(start), result.lines


SAME_CIRCUITS = {
    "clean": LIBREQOS + CIRCUITS,
    "comments": "#START\n# a, b\n"
    + LIBREQOS
    + "#9,Gone,4,r,hill,,10.0.9.1,,1,1,5,5,\n"
    + CIRCUITS
    + "#EOF\n",
    "no units": LIBREQOS.replace(" Mbps", "") + CIRCUITS,
    "capitals": LIBREQOS.upper() + CIRCUITS,
    "underscores": LIBREQOS.lower().replace(" ", "_") + CIRCUITS,
    "node ids": LIBREQOS.replace("Node,", "Node,Parent Node ID,id,") + CIRCUITS.replace("hill", "hill,n1,a1"),
    "sqm": LIBREQOS.replace("Comment", "Comment,sqm") + CIRCUITS.replace("gate", "gate, up high,cake/none"),
    "from pandas": LIBREQOS + re.sub(r"(?m)^(\d),", r"\1.0,", CIRCUITS),
    "utf-16": (LIBREQOS + CIRCUITS).encode("utf-16"),
}


@pytest.mark.parametrize("name", SAME_CIRCUITS)
def test_each_layout_of_libreqos_gives_the_same_circuits(office, name):
    office.load(SAME_CIRCUITS[name])
    assert office.stored == STORED_CIRCUITS


def test_the_minimums_of_libreqos_can_be_left_out(office):
    content = LIBREQOS.replace(" Mbps", "") + CIRCUITS
    office.load(content, "--ignore-column", "Download Min", "--ignore-column", "Upload Min")
    assert office.stored == {name: (*one[:3], 0, 0) for name, one in STORED_CIRCUITS.items()}


def test_unused_columns_are_named_in_one_warning(office):
    result = office.load(LIBREQOS + CIRCUITS)
    unused = '"Circuit Name", "Device Name", "Device ID", "Parent Node"'
    assert_said(result, f'FILE: column "Circuit ID" gives the names, and these are not used: {unused}')


def test_a_circuit_with_no_id_or_a_chosen_column_is_named_by_its_name(office):
    office.load(LIBREQOS + CIRCUITS.replace("8,Forge", ",Forge"))
    assert office.stored.keys() == {"7", "Forge"}
    office.load(LIBREQOS + CIRCUITS, "--name-column", "circuit name", "--sync")
    assert office.stored == {"Mill, east": STORED_CIRCUITS["7"], "Forge": STORED_CIRCUITS["8"]}


def test_two_circuits_of_one_name_are_never_joined(office):
    twins = LIBREQOS + CIRCUITS.replace("Forge", '"Mill, east"')
    result = office.load(twins, "--name-column", "Circuit Name", status=1)
    assert "row 4, column Circuit Name: row 2 is another circuit" in result.stderr
    office.load(twins)
    assert office.stored == STORED_CIRCUITS


def test_junk_and_repeated_macs_do_not_stop_a_circuit(office):
    office.api("PUT", "/subscribers/old", {"addresses": "02:00:00:00:00:09"})
    macs = ["unknown", "00:00:00:00:00:00", "02:00:00:00:00:01", "02-00-00-00-00-01", "02:00:00:00:00:09"]
    rows = [f"{n},,,,,{mac},10.0.0.{n},,1,1,5,5\n" for n, mac in enumerate(macs, 2)]
    result = office.load(LIBREQOS + "".join(rows) + "7,,,,,someone@example.net,,,1,1,5,5\n")
    assert {name: one[0] for name, one in office.stored.items()} == {
        "old": "02:00:00:00:00:09",
        **{str(n): f"10.0.0.{n}" for n in range(2, 7)},
    }
    assert_said(
        result,
        'FILE, row 2, column MAC: "unknown" is not',
        "FILE, row 3, column MAC",
        "FILE, row 7, column MAC",
        'FILE, row 4, column MAC: "5" in row 5 has 02:00:00:00:00:01 too',
        'FILE, row 6, column MAC: the subscriber "old" has',
        'FILE, row 7: "7" has no address, so it is left out',
    )


def test_rows_that_disagree_on_a_rate_are_both_named(office):
    result = office.load(LIBREQOS + CIRCUITS.replace("30,6,by", "40,6,by"))
    assert 'row 3, column Download Max Mbps: "7" has "40" here and "30" in row 2' in result.stderr
    assert office.stored == STORED_CIRCUITS
    result = office.load(TITLES + FLATS + "A1,10.0.1.2,9,2\n", status=1)
    assert 'row 4, column Download (Mbps): "A1" has "9" here and "7.5" in row 2' in result.stderr


SAME_FLATS = {
    "clean": TITLES + FLATS,
    "own words": "Customer,IPs,Max. down speed [Mbit/s],Mbps up\n" + FLATS,
    "unit as a flat": TITLES.replace("Flat", "Unit") + FLATS,
    "capitals": TITLES.upper() + FLATS,
    "title above": "Plans for the house,,\n\n" + TITLES + FLATS,
    "units in cells": "room,ips,down,up\nA1,10.0.1.1,7.5M,2 Mbit/s\nB2,10.0.2.1 10.0.2.2,4000kbps,1Mbps\n",
    "units in a row": "user,IPv4,down,up\n,,Mbit/s,Mbit/s\n" + FLATS,
    "units in a column": "name,IP,down,up,unit\n" + FLATS.replace("\n", ",Mbps\n"),
    "decimal commas": TITLES.replace(",", ";") + 'A1;10.0.1.1;7,5;2\nB2;"10.0.2.1;10.0.2.2";4;1\n',
    "line breaks": TITLES + FLATS.replace(", ", "\n"),
    "range": TITLES + FLATS.replace(", ", " \u2013 "),
    "short range": TITLES + FLATS.replace(", 10.0.2.", "-"),
    "a row a device": TITLES + "B2,10.0.2.2,,\nA1,10.0.1.1,7.5,2\nB2,10.0.2.1,4,1\nB2,10.0.2.1,4.0,\n",
    "a column a device": "Flat,IP 1,IP 2,DL Mbps,UL Mbps\nA1,10.0.1.1,-,7.5,2\nB2,10.0.2.1,10.0.2.2,4,1\n",
    "one speed": "Flat,IP,Speed\nA1,10.0.1.1,7.5/2 Mbit/s\nB2,10.0.2.1 10.0.2.2,4 Mbit/s / 1 Mbit/s\n",
    "other columns": "Name,Address,Plan," + TITLES + re.sub("(?m)^(?=.)", "Lee,1 High St,Gold,", FLATS),
    "empty flat and total": TITLES + FLATS + "C3,,4,1\nTotal,,15.5,4\n",
    "workbook": saved(
        book_of(TITLES.strip().split(","), ["A1", "10.0.1.1", 7.5, 2], ["B2", "10.0.2.1\n10.0.2.2", 4, 1])
    ),
    "requests": json.dumps(
        [
            {"name": "A1", "addresses": "10.0.1.1", "down": 7_500_000, "up": "2M"},
            {"name": "B2", "addresses": ["10.0.2.1", "10.0.2.2"], "down": "4Mbps", "up": "1Mbps"},
        ]
    ),
}


@pytest.mark.parametrize("name", SAME_FLATS)
def test_a_sheet_gives_the_same_subscribers_however_it_is_written(office, name):
    office.load(SAME_FLATS[name])
    assert office.stored == STORED_FLATS


def test_a_workbook_gives_merged_names_and_the_units_of_its_formats(office):
    book = book_of(["Flat", "IP", "Down"], [12, "10.0.1.1", 500], [None, "10.0.1.2", None])
    book.active.merge_cells("A2:A3")
    book.active["C2"].number_format = '0 "kbit/s"'
    book.create_sheet("Notes").append(["Flat", "Rent"])
    office.load(saved(book))
    assert office.stored == {"12": ("10.0.1.1 10.0.1.2", 0.5, None, 0, 0)}


def test_standard_input_is_read_with_the_unit_that_is_given(office):
    sheet = "Flat,IP,Down,Up\n" + FLATS
    moodctl("subscriber", "import", "-", "--unit", "Mbit/s", url=office.url, stdin=sheet)
    assert office.stored == STORED_FLATS


def test_words_for_plans(office):
    sheet = "name,ip,speed (Mbps),min down (Mbps)\na,10.0.0.1,,none\nb,10.0.0.2,Unlimited,1\nc,10.0.0.3,3,\n"
    assert_said(office.load(sheet))
    plans = {name: one[1:4] for name, one in office.stored.items()}
    assert plans == {"a": (None, None, 0), "b": (None, None, 1), "c": (3, 3, 0)}
    office.api("PATCH", "/uplinks/wan", {"default_up": "1M"})
    result = office.load(sheet.replace(",3,", ",blocked,"))
    assert "row 3, column speed (Mbps): its uploads are held to the default plan of wan" in result.stderr
    assert office.stored["c"][1:3] == (0, 0)


def test_a_name_gets_spaces_that_can_be_typed(office):
    office.load('name,ip\nFlat\u00a01,10.0.0.1\n"Flat\n2",10.0.0.2\n')
    assert office.stored.keys() == {"Flat 1", "Flat 2"}


def test_a_range_covers_just_its_addresses(office):
    office.load("name,ip\na,10.0.0.3 to 10.0.0.8\n")
    assert office.stored["a"][0] == "10.0.0.3 10.0.0.4/30 10.0.0.8"


def test_namesakes_in_two_blocks_are_warned_of(office):
    result = office.load("Block,Flat,IP\nnorth,1,10.0.0.1\nsouth,1,10.0.0.2\n")
    assert 'row 3, column Block: row 2 has "north" here, yet both are "1"' in result.stderr


@pytest.mark.parametrize("printer", [("subscriber", "list", "--json"), ("state", "export")])
def test_what_moodctl_printed_is_read_back(office, printer):
    office.load(LIBREQOS + CIRCUITS)
    office.load("name,ip\nplain,10.0.0.1\n")
    printed = moodctl(*printer, url=office.url).stdout
    office.load(TITLES + FLATS, "--sync")
    office.load(printed, "--sync")
    assert office.stored == {**STORED_CIRCUITS, "plain": ("10.0.0.1", None, None, 0, 0)}


REFUSED = {
    "bare numbers": ("name,ip,down\na,10.0.0.1,1000\nb,10.0.0.2,2000\n", "has 1 fault", "--unit Mbps"),
    "bytes": ("name,ip,down (MB/s)\na,10.0.0.1,1\nb,10.0.0.2,2\n", "has 1 fault", "reads as bytes"),
    "misspelt rate": (TITLES.replace("Download", "Donwload") + FLATS, '"Donwload (Mbps)" is unknown'),
    "up before down": ("name,ip,up/down\na,10.0.0.1,2M/10M\n", '"up/down" is unknown'),
    "two downloads": ("name,ip,down,download\na,10.0.0.1,1M,2M\n", "mean the same"),
    "no names": (TITLES.replace("Flat", "Wohnung") + FLATS, "--name-column"),
    "units as names": ("ip,down,unit\n10.0.0.1,5,Mbps\n", "no column of names"),
    "no addresses": ("name,down\na,1M\n", "no column of addresses"),
    "no header": (FLATS, "no header row", "IP address"),
    "sorted header": ("A0,10.0.0.9,1,1\n" + TITLES + FLATS, "row 1: this subscriber is above the header"),
    "merged name": (TITLES + FLATS + ",10.0.2.3,,\n", "row 4, column Flat: it is empty"),
    "rounded id": ("id,ip\n1.23457E+11,10.0.0.1\n", "rounded"),
    "backward range": ("name,ip\na,10.0.0.9-10.0.0.1\n", "row 2, column ip", "range"),
    "shared mac": ("name,mac\na,02:00:00:00:00:01\nb,0200.0000.0001\n", 'row 3, column mac: "a" in row 2'),
    "unquoted list": (LIBREQOS + "1,,,,,,10.0.0.1,10.0.0.2,,1,1,5,5\n", "10.0.0.2 is not IPv6"),
    "unquoted decimal": (LIBREQOS + "1,,,,,,10.0.0.1,,1,0,5,10,2,note\n", "14 cells for 13 columns"),
    "quote in a comment": (LIBREQOS + '# a,"b\n1,,,,,,10.0.0.1,,1,1,5,5,12"\n' + CIRCUITS, "opens a quote"),
    "json field": ('[{"name": "a", "addresses": "10.0.0.1", "dwon": "1M"}]', "subscriber 1: dwon: unknown"),
    "json page": ('{"subscribers": [{"name": "a", "addresses": "10.0.0.1"}], "next": "a"}', "one page"),
    "only a header": (TITLES, "no rows"),
    "nobody": (TITLES + "A1,,1,1\n", "holds no subscribers, so --sync would remove them all"),
    "empty array": ("[]", "holds no subscribers"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_its_cause_and_changes_nothing(office, name):
    office.load(TITLES + FLATS)
    content, *words = REFUSED[name]
    result = office.load(content, "--sync", status=1)
    assert all(word in result.stderr for word in words), result.stderr
    assert office.stored == STORED_FLATS


def test_our_faults_and_the_controllers_are_named_together_by_row(office):
    office.api("PUT", "/subscribers/old", {"addresses": "10.0.9.9"})
    sheet = """\
Flat,IP,Down (Mbps),Min down (Mbps)
a,10.0.1.0/24,10,
b,10.0.2.1,fast,
c,"10.0.3.300, 10.0.3.x",5,
d,10.0.1.7,5,
e,10.0.5.1,5,6
b,"10.0.2.2, 10.0.9.9",,
f,10.0.6.1,10.0.6.2,5,1
g,10.0.5.1,5,
fine,10.0.7.1,5,
"""
    assert_said(
        office.load(sheet, status=1),
        'FILE, row 3, column Down (Mbps): "fast" is not a rate',
        'FILE, row 4, column IP: "10.0.3.300" is not',
        'FILE, row 4, column IP: "10.0.3.x" is not',
        'FILE, row 5, column IP: 10.0.1.7 is within 10.0.1.0/24, which "a" in row 2 has',
        "FILE, row 6, column Min down (Mbps): a minimum of 6 Mbit/s does not fit",
        'FILE, row 7, column IP: "b" and "old" both have 10.0.9.9',
        "FILE, row 8: it has 5 cells for 4 columns",
        'FILE, row 9, column IP: "e" in row 6 has 10.0.5.1 too',
        "Error: FILE has 8 faults; nothing was changed",
    )
    assert office.stored.keys() == {"old"}


def test_many_faults_are_bounded(office):
    result = office.load("name,ip\n" + "".join(f"n{n},x\n" for n in range(3000)), status=1)
    assert len(result.lines) == 52
    assert result.lines[-2].startswith("and 950 more, in rows 52, 53,")
    assert "at least 1,000 faults" in result.lines[-1]


def test_the_controllers_warnings_name_their_rows_and_one_kind_hides_no_other(office):
    rows = [f"n{n},10.0.0.{n},\nn{n},192.168.0.{n},\n" for n in range(1, 31)]
    result = office.load("name,ip,min up\n" + "".join(rows) + "x,10.0.1.1,10M\ny,10.0.1.2,10M\n")
    assert result.lines[0].startswith('Warning: FILE, row 3, column ip: 192.168.0.1 of "n1" is outside')
    assert result.lines[20].startswith("Warning: and 10 more, in rows 43, 45,")
    assert result.lines[21].startswith('Warning: FILE, row 63, column min up: the minimum of "y"')
    assert len(office.stored) == 32


NEXT_MONTH = TITLES + "A1,10.0.1.9,,2\nC3,10.0.2.1,3,\n"


def test_a_dry_run_shows_old_and_new_values_and_changes_nothing(office):
    office.load(TITLES + FLATS)
    lines = office.load(NEXT_MONTH, "--sync", "--dry-run").stdout.splitlines()
    assert [re.split(" {2,}", line) for line in lines[1:-1]] == [
        ["add", "C3", "addresses", "-", "10.0.2.1"],
        ["add", "C3", "down", "-", "3 Mbit/s"],
        ["change", "A1", "addresses", "10.0.1.1", "10.0.1.9"],
        ["change", "A1", "down", "7.5 Mbit/s", "default"],
        ["remove", "B2", "addresses", "10.0.2.1, 10.0.2.2", "-"],
        ["remove", "B2", "down", "4 Mbit/s", "-"],
        ["remove", "B2", "up", "1 Mbit/s", "-"],
    ]
    reply = json.loads(office.load(NEXT_MONTH, "--sync", "--dry-run", "--json").stdout)
    assert (reply["added"], reply["changed"], reply["removed"]) == (["C3"], ["A1"], ["B2"])
    assert reply["differences"]["A1"]["down"] == {"old": 7_500_000, "new": None}
    assert office.stored == STORED_FLATS


def test_a_long_dry_run_is_bounded(office):
    sheet = "name,ip\n" + "".join(f"n{n},10.0.0.{n}\n" for n in range(1, 101))
    lines = office.load(sheet, "--dry-run").stdout.splitlines()
    assert len(lines) == 23
    assert lines[-1].startswith("Would add 100 subscribers")


def test_only_sync_removes_who_is_not_listed(office):
    office.load(TITLES + FLATS)
    office.load(TITLES + "A1,10.0.1.1,7.5,2\n")
    assert office.stored == STORED_FLATS
    result = office.load(NEXT_MONTH, "--sync")
    assert office.stored == {"A1": ("10.0.1.9", None, 2, 0, 0), "C3": ("10.0.2.1", 3, None, 0, 0)}
    assert 'Removed 1 subscriber: "B2".' in result.stdout


def test_the_sheet_in_the_docs_gives_what_they_say(office):
    page = (Path(__file__).parents[3] / "docs/subscribers.md").read_text()
    office.load(re.findall(r"```csv\n(.*?)```", page, re.DOTALL)[0])
    assert office.stored == {
        "Flat 1": ("10.0.1.1 fd00:0:0:1::/64", 8, 2, 1, 0),
        "Flat 2": ("10.0.1.8/30 02:00:00:00:00:02", 4, 1, 0, 0),
        "Shop": ("10.0.2.1", None, None, 0, 0),
    }
