"""`moodctl demand import --dry-run` on files as people save them."""

import codecs
import json
import unicodedata

import pytest

from tests.support.lab import free_port
from tests.support.moodctl import moodctl

CLEAN = """\
id,user,rate,ttl,ipv4_src,udp_dst,path
video,Zoë,13.5Mbps,90.5,10.0.0.2,5201,1:3 2:1
web,alice,3000000,,10.0.0.1,5202,
"""
UDP = {"eth_type": 2048, "ip_proto": 17}
EXPECTED = [
    {
        "id": "video",
        "user": "Zoë",
        "rate": "13500000bps",
        "ttl": 90.5,
        "match": {**UDP, "ipv4_src": "10.0.0.2", "udp_dst": 5201},
        "path": ["1:3", "2:1"],
    },
    {
        "id": "web",
        "user": "alice",
        "rate": "3000000bps",
        "match": {**UDP, "ipv4_src": "10.0.0.1", "udp_dst": 5202},
    },
]
SEMICOLONS = CLEAN.replace(",", ";")
HEADER, ROWS = CLEAN.split("\n", 1)
JSON = json.dumps(EXPECTED, indent=1, ensure_ascii=False)

SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian with tabs": codecs.BOM_UTF16_BE + CLEAN.replace(",", "\t").encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "nfd": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS.replace("13.5", "13,5").replace("90.5", "90,5"),
    "thousands points": SEMICOLONS.replace("3000000", "3.000.000").replace("5201", "5.201"),
    "thousands commas": CLEAN.replace("3000000", '"3,000,000"').replace("5201", '"5,201"'),
    "thousands spaces": CLEAN.replace("3000000", "3\u00a0000\u00a0000"),
    "exponents": CLEAN.replace("3000000", "3E+06").replace("5201", "5.201E+03").replace("5202", "5202.0"),
    "separator hint": "sep=;\n" + SEMICOLONS,
    "titles as words": "ID, User ,RATE,Ttl (s),IPv4 src,UDP-dst,Path\n" + ROWS,
    "unit in the title": CLEAN.replace("rate", "Rate (Mbit/s)").replace("Mbps", "").replace("3000000", "3"),
    "wide brackets": CLEAN.replace("ttl", "ttl \uff08s\uff09"),
    "title above": "Rate plan, by user\n\n" + CLEAN,
    "empty rows": HEADER + "\n\n" + ROWS.replace("\n", "\n , ,,\n  \n"),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "remarks": HEADER + ",Notes\n# a comment\n" + ROWS.replace("\n", ',"one, or\ntwo"\n'),
    "comments with commas": "# columns: id, user, rate, ttl, path, udp_src, udp_dst, ip_dscp, ip_proto\n"
    + CLEAN.replace("web", "# old,carol,2M,,10.0.0.3,53,\n# from here, the rest\nweb"),
    "header as a comment": "# " + CLEAN,
    "fields above": "Exported,2030-01-02,by,me\n" + CLEAN,
    "dashes for units": HEADER + "\n,,-,-,,,\n" + ROWS,
    "header repeated": CLEAN.replace("web", HEADER + "\nweb"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "json": JSON,
    "json in utf-16": JSON.encode("utf-16"),
    "json wrapped": f'// exported\n{{"demands": {JSON}}}',
    "json lines": "\n".join(map(json.dumps, EXPECTED)),
}

REFUSED = {
    "bytes": (CLEAN.replace("3000000", "3MB"), "row 3, column rate: ", "bytes"),
    "bare": ("A title\n\n" + CLEAN.replace("3000000", "3"), "row 5, column rate: ", "ambiguous"),
    "address": (CLEAN.replace("ipv4_src", "IPv4 Src").replace(".0.1", ".0.256"), "row 3, column IPv4 Src"),
    "path": (CLEAN.replace("2:1", "21"), "row 2, column path", "DPID:PORT"),
    "comma": ("rate;tcp_dst\n1,250 M;80\n", "row 2, column rate: 1,250 is ambiguous"),
    "point": ("rate;tcp_dst\n1.250 M;80\n", "row 2, column rate: 1.250 is ambiguous"),
    "several": (CLEAN.replace("10.0.0.", "x"), "row 2, column ipv4_src", "1 more"),
    "same id": (CLEAN.replace("web", "video"), "row 3, column id: row 2 has the id"),
    "same match": ("id,rate,tcp_dst\na,1M,80\nb,2M,80\n", "row 3: row 2 has the same match"),
    "misspelt column": (CLEAN.replace("udp_dst", "udp_dest"), '"udp_dest" is unknown; rename it to udp_dst'),
    "column twice": (CLEAN.replace("ttl", "Rate"), "columns rate and Rate mean the same"),
    "extra cell": (CLEAN.replace("13.5", "13,5"), "row 2: it has 8 cells for 7 columns"),
    "open quote": ('id,rate,tcp_dst,note\na,1M,80,"oops\nb,1M,81,\n', "row 2: a quote is opened"),
    "second table": ("rate,tcp_dst\n1M,80\n" + CLEAN, "row 3: it has 7 cells"),
    "hash": (CLEAN.replace("web", "#web"), "row 3", "may be a comment"),
    "sorted with its header": ("a,1M,80\nid,rate,tcp_dst\nz,1M,81\n", "row 1", "above the header"),
    "totals": (CLEAN + "Total,,16500000\n", "row 4", "totals"),
    "no rate": ("id,tcp_dst\na,80\n", "no column named rate"),
    "no header": (ROWS, "no header row"),
    "no rows": (HEADER, "no rows"),
    "empty": ("\n", "is empty"),
    "workbook": (b"PK\x03\x04\xff", "save the sheet as CSV"),
    "cp1251": (CLEAN.replace("Zoë", "Борис").encode("cp1251"), "line 2", "--encoding"),
    "json field": (JSON.replace("5202", "70000"), "demand 2, field match.udp_dst"),
    "json nan": (JSON.replace("90.5", "NaN"), "demand 1, field ttl: NaN"),
    "json key twice": ('{"rate": "1M", "rate": "2M"}', 'the key "rate" is twice'),
    "json comma": ('[{"rate": "1M"},\n]', "remove the comma"),
    "json nesting": ("[" + '{"a":[' * 100_000, "nested too deeply"),
}


@pytest.fixture
def dry_run(tmp_path):
    def run(content, *options, status=0):
        path = tmp_path / "my demands.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        words = ["demand", "import", path, "--dry-run", "--json", *options]
        result = moodctl(*words, url=f"127.0.0.1:{free_port()}", status=status)
        return result.stderr if status else json.loads(result.stdout)["demands"]

    return run


@pytest.mark.parametrize("name", SAME)
def test_a_file_as_people_save_it_reads_like_a_clean_one(dry_run, name):
    assert dry_run(SAME[name]) == EXPECTED


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_place_and_the_cause(dry_run, name):
    content, *phrases = REFUSED[name]
    message = dry_run(content, status=1)
    for phrase in ["my demands.txt", *phrases]:
        assert phrase in message


@pytest.mark.parametrize(("user", "encoding"), [("Борис", "cp1251"), ("李明", "gbk"), ("Łukasz", "cp1250")])
def test_a_named_code_page_is_used(dry_run, user, encoding):
    assert dry_run(CLEAN.replace("Zoë", user).encode(encoding), "--encoding", encoding)[0]["user"] == user


@pytest.mark.parametrize(("other", "bps"), [("2,5", 1_250_000), ("2.5", 1_250_000_000)])
def test_the_rest_of_a_column_says_what_a_comma_means(dry_run, other, bps):
    assert dry_run(f"rate;tcp_dst\n1,250 M;80\n{other} M;81\n")[0]["rate"] == f"{bps}bps"


@pytest.mark.parametrize(("cell", "number"), [("+5000", 5000), ("5000.", 5000), (".5", 0.5), (",5", 0.5)])
def test_a_titles_unit_applies_however_the_number_is_written(dry_run, cell, number):
    (demand,) = dry_run(f"rate (kbit/s);ttl (h);tcp_dst\n{cell};{cell};80\n")
    assert (demand["rate"], demand["ttl"]) == (f"{number * 1000:.0f}bps", number * 3600)


def test_a_match_field_may_be_hexadecimal(dry_run):
    assert dry_run("rate,tcp_dst\n1M,0xff\n")[0]["match"]["tcp_dst"] == 255


def test_columns_are_left_out_on_request(dry_run):
    content = "id,rate,tcp_dst,Cost centre,ttl\na,1M,80,7,5\n"
    (demand,) = dry_run(content, "--ignore-column", "cost centre", "--ignore-column", "TTL")
    assert set(demand) == {"id", "rate", "match"}
