"""moodctl's start-up, shared options and output."""

import subprocess
import sys

import pytest

from ryu_mood_app.cli import main
from ryu_mood_app.cli.output import print_json, print_table
from tests.support.lab import free_port
from tests.support.moodctl import moodctl

HEAVY = {"numpy", "matplotlib", "ryu", "os_ken", "eventlet", "rich"}


@pytest.fixture
def nowhere():
    return f"http://127.0.0.1:{free_port()}"


def test_only_the_mathematical_commands_load_heavy_libraries():
    light = [name for name in main.list_commands(None) if name not in ("allocate", "simulate", "report")]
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
