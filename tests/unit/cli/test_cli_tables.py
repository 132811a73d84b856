"""The reader that `allocate` and `demand import` share: titles, units, doubtful rows and other formats."""

import datetime
import gzip
import json
import re

import openpyxl
import pytest

from ryu_mood_app.cli.readers import xlsx_package
from tests.support.user_files import saved, zipped

IP = {"eth_type": 2048}
THREE_MBPS = {
    "id,rate_kbps,ipv4_dst": "a,3000,10.0.0.4",
    "id,RateMbps,ipv4_dst": "a,3,10.0.0.4",
    "Flow,Bandwidth in Mbit/s,Destination IP": "a,3,10.0.0.4",
    "id,Speed [Gbps],to": "a,0.003,10.0.0.4",
    "id,Max rate (megabits per second),nw_dst": "a,3,10.0.0.4",
    "id,kbit/s,Dest. address": "a,3000,10.0.0.4",
    "id,rate,unit,dst": "a,3000,kbps,10.0.0.4",
    "id,Rate (kbit/s),Units,dst": "a,3000,kbps,10.0.0.4",
    "id,rate,dst\n-,(Mbit/s),": "a,3,10.0.0.4",
    "| id | rate | dst |\n|---|---:|---|": "| a | 3 Mbit/s | 10.0.0.4 |",
    "Owner,Bob,Source,HR\nid,rate,dst": "a,3M,10.0.0.4",
}


@pytest.mark.parametrize("header", THREE_MBPS)
def test_both_commands_read_the_same_titles_and_units(read, header):
    content = f"{header}\n{THREE_MBPS[header]}\n"
    imported, allocated = read("import", content), read("10M", content)
    assert imported.value == [{"id": "a", "rate": "3000000bps", "match": {**IP, "ipv4_dst": "10.0.0.4"}}]
    assert (allocated.value["users"], allocated.value["claims"]) == (["a"], [3e6])
    assert imported.said == allocated.said == ""


def test_a_unit_column_applies_row_by_row(read):
    assert read("1G", "user,rate,unit\nalice,300,Mbps\nbob,1.3,Gbps\n").value["claims"] == [3e8, 1.3e9]


def test_an_address_and_a_port_become_the_fields_that_their_row_implies(read):
    content = """\
Source,Destination,Protocol,Destination port,Rate
10.0.0.1,10.0.0.0/24,TCP,5000-5100,1M
fd00::1,any,17,53,1M
02:00:00:00:00:01,*,,,1M
"""
    assert [demand["match"] for demand in read("import", content).value] == [
        {**IP, "ipv4_src": "10.0.0.1", "ipv4_dst": "10.0.0.0/24", "ip_proto": 6, "tcp_dst": "5000-5100"},
        {"eth_type": 0x86DD, "ipv6_src": "fd00::1", "ip_proto": 17, "udp_dst": 53},
        {"eth_src": "02:00:00:00:00:01"},
    ]


def test_bookings_may_share_a_match_while_they_do_not_overlap(read):
    day = datetime.date.today() + datetime.timedelta(30)
    content = f"id,rate,src,each,Start (UTC),ttl_min\na,1M,10.0.0.0/24,source,{day} 09:00,60\n"
    first, second = read("import", content + f"b,2M,10.0.0.0/24,,{day}T12:00:00+02:00,1\n").value
    assert (first["each"], first["starts_at"], first["ttl"]) == ("source", f"{day}T09:00:00.000Z", 3600)
    assert second["starts_at"] == f"{day}T10:00:00.000Z"
    assert "different times" in read("import", content + f"b,2M,10.0.0.0/24,,{day} 09:30,1\n", status=1).said
    assert "has no time zone" in read("import", content.replace(" (UTC)", ""), status=1).said


@pytest.mark.parametrize(
    ("title", "cell", "field", "meaning"),
    [
        ("rtae_kbps", "3000", "rate", "3000000bps"),
        ("Bandwith (Mbps)", "3", "rate", "3000000bps"),
        ("raet", "3M", "rate", "3000000bps"),
        ("Sorce IP", "10.0.0.1", "ipv4_src", "10.0.0.1"),
        ("udp_scr", "53", "udp_src", 53),
    ],
)
def test_following_a_hint_keeps_the_values_meaning(read, title, cell, field, meaning):
    content = "id,dst,{}\na,10.0.0.4,{}\n" if field == "rate" else "id,rate,{}\na,1M,{}\n"
    advice = re.search(r"rename it to ([^,\n]+)", read("import", content.format(title, cell), status=1).said)
    (demand,) = read("import", content.format(advice[1], cell)).value
    assert {**demand, **demand["match"]}[field] == meaning


@pytest.mark.parametrize("title", ["rate_kpbs", "rate_x", "rate_pps", "sctp_dst", "ipv5_src", "ttl_weeks"])
def test_no_rename_is_offered_that_could_change_a_meaning(read, title):
    said = read("import", f"id,rate,dst,{title}\na,1M,10.0.0.4,5000\n", status=1).said
    assert title in said and "rename it" not in said


@pytest.mark.parametrize(
    ("command", "content", "warning"),
    [
        (
            "import",
            "id,rate,src\na,3M,10.0.0.2/24\n",
            'row 2: ipv4_src "10.0.0.2/24" matches all of 10.0.0.0/24',
        ),
        ("import", "id,rate,src,dst\na,3M,10.0.0.2/0.0.0.0,10.0.0.4\n", "matches any address"),
        ("import", "id,user,rate,tcp_dst\na,Bob,3M,1\nb,bob,3M,2\n", '"Bob" and "bob" are two users'),
        ("10", "user,claim\nbob,3\nbo\u00adb,4\n", '"bob" and "bo\\u00adb" are two users'),
        ("import", "id,user,rate,tcp_dst\na,physics,3M,1\nb,,3M,2\n", "row 3 has no user"),
        ("10", "user,claim\nphysics,3\n,4\n", "row 3 has no user"),
        ("import", "id,rate,tcp_dst\na,5000,1\n", "5000 has no unit, so it is 5000 bit/s"),
        ("1000", "user,claim\na,300M\n", "1000 has no unit, so it is 1 kbit/s"),
        ("import", 'id,rate,tcp_dst\na,1M,"22,443"\n', "is read as one port"),
        ("10", "user,claim,wieght\na,3,1\n", '"wieght" is not used; rename it to weight'),
        ("10", "id,usr,rate\na,bob,3\n", '"usr" is not used; rename it to user'),
        ("10", "user,claim,unit\na,3,Physics\n", '"unit" is not used'),
        ("10", "user,claim,bandwidth\na,3,7\n", '"bandwidth" is not used; another column gives the rate'),
        ("10", "claim,ttl,ttl\n3,1,2\n", '"ttl" is not used'),
        ("10", "3\n13\n2\n18\n", "row 4 is the sum of the rows above"),
    ],
)
def test_a_doubtful_file_is_read_with_a_warning(read, command, content, warning):
    result = read(command, content)
    assert result.value and warning in result.said


@pytest.mark.parametrize(
    ("content", "users"),
    [
        ("user,claim\na,1\nb,2\nc,3\n", ["a", "b", "c"]),
        ("user,claim\nSum Lee,1\nall hands,5\nc,3\n", ["Sum Lee", "all hands", "c"]),
        ("owner,3\nsource,4\n", ["owner", "source"]),
        ("user,claim\n3,5\n13,2\n", ["3", "13"]),
        ("1, 5\n2, 4\n", ["1", "2"]),
    ],
)
def test_an_innocent_file_raises_no_doubt(read, content, users):
    result = read("10", content)
    assert (result.value["users"], result.said) == (users, "")


@pytest.mark.parametrize(
    ("command", "content", "cause"),
    [
        ("10", "user,claim\na,3\nb,13\nc,2\n,18\n", "row 5: this is the sum"),
        ("10", "user,claim\nAll users,18\na,3\nb,13\nc,2\n", "row 2: this is the sum"),
        ("10", "user,claim\na,3\nb,13\nSubtotal,16\nc,2\n", "row 4: this is the sum"),
        ("1G", "Name;Rate\na;3,5 Mbps\nb;500 kbps\nSumme;4 Mbps\n", "row 4: this is the sum"),
        ("10", "3,5\n13,2\n2,5\n", '"3,5" is ambiguous'),
        ("10M", "3,5 Mbps\n13 Mbps\n", '"3,5 Mbps" is ambiguous'),
        ("1G", "user,rate,unit\na,3,Mbps\nb,4000,\n", "row 3, column unit: it is empty"),
        ("1G", "user,rate (kbps),unit\na,3,Mbps\n", "this says Mbps, and the rate says kbps"),
        ("1G", "user,rate_MBps\na,3\n", "reads as bytes"),
        ("1G", "user,rate (x1000)\na,3000\n", "row 2, column rate (x1000)"),
        ("import", "Source IP,Bandwidth (Mbps),Department\n10.0.0.1,3,Physics\n", '"Department" is unknown;'),
        ("import", "rate,Source IP\n1M,10.0.0.256\n", "row 2, column Source IP"),
        ("import", "rate,dst_port\n1M,80\n", "column dst_port: a port needs tcp or udp"),
        ("import", "rate,Port\n1M,80\n", "say which end it is"),
        ("import", "rate,src,ipv4_src\n1M,10.0.0.1,10.0.0.2\n", "another column gives ipv4_src too"),
        ("import", "rate,src,min_rate\n1M,10.0.0.1,1M\n", "moodctl policy set"),
        ("import", b"\xd0\xcf\x11\xe0\xa1\xb1", "such as .xls"),
        ("import", zipped(**{"content.xml": ""}), "such as .ods"),
        ("10", zipped(**{"claims.csv": "3"}), "a ZIP archive"),
        ("10", gzip.compress(b"3\n", mtime=0), "compressed with gzip"),
        ("10", b"%PDF-1.7\n", "a PDF document"),
        ("import", "<!DOCTYPE html>\n<table>", "a web page"),
        ("10", '<?xml version="1.0"?>\n<demands/>', "is XML"),
        ("import", "demands:\n  - {user: alice, from: h1, rate: 3Mbps}\n", "is YAML"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_file_that_would_be_misread_is_refused(read, command, content, cause):
    assert cause in read(command, content, status=1).said


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    book.active.title = "Read me"
    book.active.append(["Rates agreed in May"])
    sheet = book.create_sheet("Plan")
    sheet.append(["Bandwidth plan"])
    sheet.append(["id", "Owner", "Rate", "Source IP", "TCP dst", "path", "Notes"])
    sheet.append([7, "physics", 1.125, "10.0.0.1", 80, datetime.time(1, 4), "=1/0"])
    sheet.append(["b", None, 2e6, None, 443.0])
    sheet.merge_cells("B3:B4")
    sheet.merge_cells("D3:D4")
    sheet["C3"].number_format = '0.0 "Mbit/s"'
    sheet["C4"].number_format = '0.0,," Mbit/s"'  # shows 2,000,000 as 2.0 Mbit/s
    return book


def test_a_workbook_is_read_as_its_author_sees_it(read, book):
    match = {**IP, "ipv4_src": "10.0.0.1", "ip_proto": 6}
    assert read("import", saved(book)).value == [
        {
            "id": "7",
            "user": "physics",
            "rate": "1125000bps",
            "match": {**match, "tcp_dst": 80},
            "path": ["1:4"],
        },
        {"id": "b", "user": "physics", "rate": "2000000bps", "match": {**match, "tcp_dst": 443}},
    ]
    assert read("1G", saved(book)).value["claims"] == [3_125_000]


def test_a_workbook_with_two_tables_needs_a_sheet_named(read, book):
    other = book.create_sheet("Old")
    for row in (["user", "claim"], ["a", 3]):
        other.append(row)
    assert '--sheet: "Plan", "Old"' in read("10", saved(book), status=1).said
    assert read("10", saved(book), "--sheet", "old").value["claims"] == [3]
    assert 'no sheet "New"' in read("10", saved(book), "--sheet", "New", status=1).said
    other.sheet_state = "hidden"
    assert read("1G", saved(book)).value["users"] == ["physics"]


@pytest.mark.parametrize(
    ("cell", "value", "cause"),
    [
        ("E4", "=E3+1", "sheet Plan, row 4, column TCP dst: this formula has no saved value"),
        ("B3", "#REF!", "row 3, column Owner: its formula gives #REF!"),
        ("XFD5", 1, "column 16,384; the limits are"),
        ("A1000000", 1, "row 1,000,000"),
    ],
)
def test_a_workbook_with_a_bad_cell_is_refused(read, book, cell, value, cause):
    book["Plan"][cell] = value
    assert cause in read("import", saved(book), status=1).said


def test_a_workbook_is_bounded_before_it_is_unpacked(read, book, monkeypatch):
    assert "is a damaged workbook" in read("import", saved(book)[:-100], status=1).said
    monkeypatch.setattr(xlsx_package, "MAX_UNPACKED_BYTES", 2**20)
    bulky = zipped(**{"[Content_Types].xml": " " * 2**21})
    assert "unpacks to more than the limit of 1 MiB" in read("import", bulky, status=1).said


def test_json_takes_a_unit_in_the_rates_key_and_leaves_out_what_has_expired(read):
    old = {"rate_bps": 5, "match": {"tcp_dst": 1}, "ttl": 1, "expires_at": "2001-01-01T00:00:00Z"}
    content = json.dumps([old, {"id": "a", "rate_kbps": 3000, "match": {"tcp_dst": 2}}])
    result = read("import", content)
    assert [demand["rate"] for demand in result.value] == ["3000000bps"]
    assert "demand 1 is left out" in result.said
    assert read("1G", content).value["claims"] == [3e6]
    assert "demand 2, field match.tcp_dst" in read("import", content.replace(": 2}", ": -2}"), status=1).said
    assert "hidden" in read("import", '{"requested_bps": 1, "match": null}', status=1).said
