"""moodctl's start-up, shared options and output."""

import json
import os
import subprocess
import sys
import time

import pytest
from rich.cells import cell_len

from ryu_mood_app.cli import main
from ryu_mood_app.cli.output import print_json, print_table
from ryu_mood_app.model.units import parse_time
from tests.support.lab import free_port
from tests.support.moodctl import moodctl

HEAVY = {"numpy", "matplotlib", "ryu", "os_ken", "eventlet", "rich"}


@pytest.fixture
def nowhere():
    return f"http://127.0.0.1:{free_port()}"


def test_only_the_mathematical_commands_load_heavy_libraries():
    heavy = ("allocate", "simulate", "report", "run", "demo")
    light = [name for name in main.list_commands(None) if name not in heavy]
    program = (
        "import sys; from ryu_mood_app.cli import main\n"
        f"for name in {light}: main([name, '--help'], standalone_mode=False)\n"
        "main(['--help'], standalone_mode=False); print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert "moodctl" in done.stdout and "ryu_mood_app.cli.commands.cmd_doctor" in done.stderr.split()
    assert not HEAVY & set(done.stderr.split())


def test_the_nearest_url_wins(nowhere):
    before, after = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
    assert nowhere in moodctl("demand", "list", url=nowhere, status=3).stderr
    assert before in moodctl("--url", before, "demand", "list", url=nowhere, status=3).stderr
    assert after in moodctl("--url", before, "demand", "list", "--url", after, url=nowhere, status=3).stderr


def test_a_bad_url_is_refused_and_not_replaced_by_another(nowhere):
    for url in ("", nowhere.replace(".0.1", ".0..1")):
        assert "is not a controller's URL" in moodctl("status", "--url", url, url=nowhere, status=1).stderr


def test_json_may_come_before_or_after_the_command(nowhere):
    words = ["allocate", "--capacity", "10", "3", "13", "2"]
    early = moodctl("--json", *words, url=nowhere).stdout
    assert early.startswith("{") and early == moodctl(*words, "--json", url=nowhere).stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("demand add 5M", "at least one match field"),
        ("demand add 5M tcp_dst=1 tcp_dst=2", "each match field once"),
        ("demand remove", "either ids or --user"),
        ("capacity set 1:4=10M 1:5", "1:5 has no rate"),
        ("capacity set 1:4=10M 1:5=10", "ambiguous"),
        ("capacity set 1:4=10M 1:04=20M", "1:4 has two capacities"),
        ("ports 4", "DPID:PORT"),
        ("quote 5M tcp_dst=1 --file x", "either one demand or --file"),
    ],
)
def test_a_wrong_command_line_is_refused_before_any_request(nowhere, words, cause):
    assert cause in moodctl(*words.split(), url=nowhere, status=2).stderr


def test_text_cannot_steer_the_terminal(capsys):
    hostile = "\x1b]0;owned\x07[bold]\r\u202e\x9b"
    print_table(["USER"], [[hostile]])
    print_json({"user": hostile})
    printed = capsys.readouterr().out
    assert r"\x1b]0;owned\x07[bold]\r\u202e\x9b" in printed
    assert printed.replace("\n", "").isprintable()


def test_columns_line_up_after_wide_letters(capsys):
    print_table(["USER", "PS"], [["李明", 1], ["alice", 0.5]])
    assert capsys.readouterr().out.splitlines() == ["USER    PS", "李明     1", "alice  0.5"]


def test_names_that_differ_only_by_invisible_characters_look_different(capsys):
    names = ["a b", "a\u00a0b", "a \u200db", "a b\u00ad", "a b\u3164", "a b\ufe0f", "a b\U000e0041"]
    print_table(["USER"], [[name] for name in names])
    lines = capsys.readouterr().out.splitlines()[1:]
    assert len(set(lines)) == len(names) and all(map(str.isascii, lines))


@pytest.mark.parametrize("width", [40, 60, 80, 200])
def test_a_table_fits_the_terminal_and_names_what_it_leaves_out(capsys, monkeypatch, width):
    header = ["ID", "EXTRA", "A", "B", "C", "D", "STATE"]
    rates = [f"{number}11.1 Mbit/s" for number in range(1, 5)]
    row = ["李" * 30, "spare cell", *rates, "pending: " + "a long reason " * 5]
    print_table(header, [row], left=(0, 6), spare=["EXTRA"])
    assert len(capsys.readouterr().out.splitlines()) == 2  # in a pipe

    monkeypatch.setattr("ryu_mood_app.cli.output.terminal_width", lambda: width)
    print_table(header, [row], left=(0, 6), spare=["EXTRA"])
    printed = capsys.readouterr().out
    assert max(map(cell_len, printed.splitlines())) <= width
    assert all(rate in printed for rate in rates) and printed.count("reason") == 5
    assert printed.count("李") == 30 * printed.count("ID")
    assert ("spare cell" in printed) == (width == 200) == ("EXTRA.)" not in printed)


def test_a_time_may_be_local_or_a_wait(tmp_path, nowhere):
    def expiry(text):
        words = [
            "token",
            "add",
            text,
            "--role",
            "admin",
            "--expires",
            text,
            "--file",
            tmp_path / "t",
            "--json",
        ]
        program = [sys.executable, "-c", "from ryu_mood_app.cli import main; main()", *map(str, words)]
        return json.loads(subprocess.check_output(program, env={**os.environ, "TZ": "EST5"}))["expires"]

    assert expiry("2999-01-31 09:00") == "2999-01-31T14:00:00.000Z"
    assert parse_time(expiry("+2h")) == pytest.approx(time.time() + 7200, abs=120)
    for text, cause in (("2001-01-01", "has passed"), ("soon", "a wait such as +2h"), ("2999-02-30", "day")):
        words = ["token", "add", "x", "--role", "admin", "--expires", text, "--file", tmp_path / "t"]
        assert cause in moodctl(*words, url=nowhere, status=2).stderr
