"""Port ranges, times, and the bounds on what parsing and a large change may cost."""

import random
import tracemalloc
import unicodedata

import pytest

from ryu_mood_app.model import state as state_module
from ryu_mood_app.model.parse import match_fields, parse_demand
from ryu_mood_app.model.port_ranges import port_masks
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.terminal import printable
from ryu_mood_app.model.text import parse_name
from ryu_mood_app.model.units import parse_time
from ryu_mood_app.model.values import Demand, Match
from ryu_mood_app.store import encoding


@pytest.mark.parametrize(
    ("written", "echoed"),
    [
        ("5000-5100", "5000-5100"),
        (" 5000 \u2013 0x13ec ", "5000-5100"),
        ("80-80", 80),
        ("0-1", "0-1"),
        ("0-65535", None),
    ],
)
def test_a_range_has_one_form(written, echoed):
    match = parse_demand({"rate": 0, "match": {"udp_src": written}}, 0).match
    assert match_fields(match).get("udp_src") == echoed
    assert parse_demand({"rate": 0, "match": match_fields(match)}, 0).match == match


def test_masks_cover_exactly_their_range():
    draw = random.Random(1)
    for first, last in [(0, 65535), (1, 65534), *(sorted(draw.sample(range(65536), 2)) for _ in range(200))]:
        at = first
        for value, mask in port_masks(first, last):
            assert value == at == value & mask
            at += 65536 - mask
        assert at == last + 1


@pytest.mark.parametrize(
    "text",
    [
        "2030-01-31T09:00:00Z",
        "2030-01-31t09:00z",
        " 2030-01-31 11:00:00+02:00",
        "2030-01-31T03:30:00.000000000-0530",
        "2030-01-31 09:00 UTC",
    ],
)
def test_a_time_may_be_written_in_the_usual_ways(text):
    assert parse_time(text) == 1896080400


def test_a_long_name_is_refused_before_it_is_normalised(monkeypatch):
    assert parse_name("e\u0301" * 200) == "é" * 200
    with monkeypatch.context() as patch:
        patch.setattr(unicodedata, "normalize", None)
        with pytest.raises(ValueError, match="1 to 200"):
            parse_name("a" + "\u0301\u0316" * 16_000)


@pytest.mark.parametrize(("count", "padding"), [(300, 60_000), (1500, 15_000)])
def test_padded_text_is_accepted_and_not_kept(count, padding):
    tracemalloc.start()
    try:
        for spaces in (" " * (padding + number) for number in range(count)):
            given = {"rate": 0, "match": {"ipv4_src": f"10.0.0.1{spaces}"}, "path": [f"1:4{spaces}"]}
            assert parse_demand(given, 0).path == ((1, 4),)
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < 8 * 2**20


@pytest.mark.parametrize("hidden", "\u200d\xad\u3164\ufe0f\xa0\U000e0041")
def test_a_terminal_shows_what_would_be_invisible(hidden):
    assert printable(f"Zoë{hidden}") == f"Zoë{ascii(hidden)[1:-1]}"


def test_a_large_change_appears_at_once_and_equals_a_small_one(monkeypatch):
    for module in (state_module, encoding):
        monkeypatch.setattr(module, "LARGE_CHANGE", 5)
    monkeypatch.setattr(state_module, "_STEP", 4)
    draw, direct, aside, seen = random.Random(1), State(), State(), []

    def tables(state):
        return repr(
            {
                name: sorted(
                    map(repr, ((k, sorted(v) if isinstance(v, set) else v) for k, v in table.items()))
                )
                for name, table in vars(state).items()
                if isinstance(table, dict)
            }
        )

    for revision in range(30):
        put = [
            Demand(
                f"D{n}",
                draw.choice(["a", "A", "b"]),
                revision,
                Match(l4_dst=n),
                starts_at=draw.choice([None, 1.0]),
            )
            for n in draw.sample(range(30), 12)
        ]
        change, before = Change(put, [f"D{n}" for n in draw.sample(range(30), 9)]), tables(aside)
        assert encoding.decode(encoding.encode([change])) == [change]
        direct.apply(change, revision)
        aside.apply(change, revision, lambda: seen.append(tables(aside)))
        assert set(seen) == {before}
        assert vars(aside) == vars(direct)
        seen.clear()


def test_a_new_rate_keeps_no_second_copy_of_the_match():
    state, first = State(), Demand("video", "dave", 1.0, Match(l4_dst=80))
    second = Demand("video", "dave", 2.0, Match(l4_dst=80))
    state.apply(Change([first]), 1)
    state.apply(Change([second]), 2)
    assert state.demands["video"] == second
    assert state.demands["video"].match is first.match
