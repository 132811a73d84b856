"""Large files: a dry run has the controller's limits, and a file read in pieces reads like a whole."""

import json
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_mood_app.cli.output import Failure
from ryu_mood_app.cli.readers import claim_input, json_stream, packed
from ryu_mood_app.cli.readers.state_input import read_export
from ryu_mood_app.model import long_text, request_limits
from ryu_mood_app.model.units import format_time
from tests.support.api import Api, demand
from tests.support.user_files import SHEET, claims, parts_of, zipped


def test_a_dry_run_refuses_the_50001st_row_and_reads_no_further(read):
    rows = "".join(f"1M,{port}\n" for port in range(1, 50_002))
    said = read("import", f'rate,tcp_dst\n{rows}"never closed', status=1).said
    assert "row 50002: one request takes at most 50,000 demands" in said


def test_json_and_workbooks_stop_at_the_limit_too(read, monkeypatch):
    monkeypatch.setattr(request_limits, "MAX_BATCH", 3)
    listed = json.dumps([demand(number) for number in range(4)])
    assert "demand 4: one request takes at most 3" in read("import", listed + "{broken", status=1).said
    assert len(read("import", json.dumps([demand(number) for number in range(3)])).value) == 3
    parts = parts_of(claims())
    rows = "<row><c><v>1</v></c><c><v>2</v></c></row>" * 5000
    parts[SHEET] = parts[SHEET].replace("</sheetData>", f"{rows}<broken")
    assert "row 5: one request takes at most 3" in read("import", zipped(**parts), status=1).said


def bookings(count):
    start = round(time.time()) + 3600
    return [demand(id=f"b{n}", ttl=60, starts_at=format_time(start + 60 * n)) for n in range(count)]


def padded(size):
    """One demand of this many bytes, since a name is trimmed."""
    bare = len(json.dumps(demand(), separators=(",", ":")))
    return [demand(id="d1" + " " * (size - bare))]


@pytest.mark.parametrize(
    ("make", "most", "cause"), [(bookings, 1000, "at most 1,000 bookings"), (padded, 2**16, "at most 64 KiB")]
)
def test_a_dry_run_and_the_controller_draw_the_same_line(read, tmp_path, make, most, cause):
    at_limit, past_limit = (json.dumps(make(size), separators=(",", ":")) for size in (most, most + 1))
    with Api(tmp_path) as api:
        assert api("POST", "/demands", past_limit).status in (409, 413)
        assert api("POST", "/demands", at_limit).status == 201
    assert cause in read("import", past_limit, status=1).said
    assert read("import", at_limit).value


@pytest.mark.parametrize("limit", ["MAX_BODY_BYTES", "MAX_BODY_VALUES"])
def test_a_dry_run_measures_the_body_as_it_would_be_sent(read, monkeypatch, limit):
    demands = [demand(number, user="Zoë, M.") for number in range(3)]
    sent = json.dumps(demands, separators=(",", ":"))
    size = len(sent) if limit == "MAX_BODY_BYTES" else sent.count(",")
    monkeypatch.setattr(request_limits, limit, size)
    assert len(read("import", json.dumps(demands, indent=8)).value) == 3
    monkeypatch.setattr(request_limits, limit, size - 1)
    assert "demand 3: one request takes at most" in read("import", sent, status=1).said


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_table_of_many_pieces_and_blocks_is_read_whole(read, monkeypatch, encoding):
    monkeypatch.setattr(long_text, "PIECE", 1001)
    monkeypatch.setattr(packed, "_PLAIN_BLOCKS", 1)
    rows = "".join(f'"Zoë\r\n{number % 2}",{number}\r\n' for number in range(12_000))
    content = f"```csv\r\nuser,claim\r\n{rows}```\r\n".encode(encoding)
    result = read("10", content).value
    assert (result["users"], result["claims"]) == (["Zoë\n0", "Zoë\n1"], [5999 * 6000, 6000**2])


def test_a_fault_far_into_a_file_has_its_line(read, monkeypatch):
    monkeypatch.setattr(long_text, "PIECE", 1001)
    content = "user,claim\n" + "Zoë,1\n" * 3000
    assert "line 3002: this is not UTF-8" in read("10", content.encode() + b"\xff,1\n", status=1).said
    monkeypatch.setattr(json_stream, "_LONGEST_VALUE", 100)
    content = "[\n" + '{"rate": 1},\n' * 3000 + '  {"rate" 1}]'
    assert "line 3002, column 11: not JSON" in read("10", content, status=1).said


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("rate,tcp_dst\n" + "," * 2**21, "row 2: a row is far too long"),
        ('[{"path": [' + "1," * 2**22 + "1]}]", "one item is longer than the limit of 2 MiB"),
        ('{"demands": [], "rate": 1}', '"rate" does not belong beside demands'),
    ],
    ids=["row", "item", "wrapper"],
)
def test_a_row_or_an_item_that_nothing_needs_is_refused(read, content, cause):
    assert cause in read("import", content, status=1).said


def test_a_key_that_allocate_does_not_use_is_named(read):
    result = read("10", '[{"rate": 3, "match": {}, "note": ""}, {"rate": 4, "wieght": 2}]')
    assert result.said.count("Warning") == 1 and 'demand 2: the key "wieght" is not used' in result.said


def test_running_out_of_memory_is_said_plainly(read, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(claim_input, "make_problem", exhausted)
    assert "not enough memory" in read("10", "3\n", status=1).said


SCALARS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=5)
ITEMS = st.lists(st.dictionaries(st.text(max_size=3), SCALARS, min_size=1, max_size=3), max_size=20)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(ITEMS, ITEMS, st.sampled_from([None, 0, 3]), st.integers(1, 50))
def test_an_export_is_sent_as_it_was_saved(tmp_path_factory, demands, capacities, indent, piece):
    state = {"demands": demands, "version": 2, "settings": {"rule": "\ud800"}, "capacities": capacities}
    path = tmp_path_factory.mktemp("export") / "state.json"
    path.write_text(json.dumps(state, indent=indent))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(long_text, "PIECE", piece)
        patch.setattr(json_stream, "_LONGEST_VALUE", 400)
        assert json.loads(read_export(str(path))) == state


@pytest.mark.parametrize("text", ["[]", "{}", '{"demands": []}', '{"version": 1} {"version": 1}', "// no"])
def test_what_is_no_export_is_refused(tmp_path, text):
    (tmp_path / "file").write_text(text)
    with pytest.raises(Failure, match="is not from `moodctl state export`"):
        read_export(str(tmp_path / "file"))


def test_a_file_full_of_faults_is_not_read_to_its_end(read):
    said = read("import", "rate,tcp_dst\n" + "1M,x\n" * 2000, status=1).said
    assert "row 2, column tcp_dst" in said and "at least 1,000 more" in said
