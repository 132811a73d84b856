"""A demand's `lends` on the command line, in files and in the client."""

import json

import pytest

from ryu_mood_app.client import Client, Unreachable
from ryu_mood_app.client._http import Connection
from tests.support.moodctl import moodctl
from tests.support.user_files import book_of, saved

NO_CONTROLLER = "http://127.0.0.1:1"
LEFT_OUT = "left out"
DEMAND = {"rate": "1M", "match": {"tcp_dst": 80}}


def lends_of(demands):
    return [demand.get("lends", LEFT_OUT) for demand in demands]


@pytest.fixture
def sent(monkeypatch):
    """The demands that the client would have sent."""
    demands = []

    def send(self, method, path, body=None, headers=None):
        demands.extend(body if isinstance(body, list) else [body])
        raise Unreachable("there is no controller")

    monkeypatch.setattr(Connection, "send", send)
    return demands


@pytest.mark.parametrize("command", ["demand add", "quote"])
def test_the_flags_are_sent_only_when_given(sent, command):
    for flag in ("--lends", "--no-lends", ""):
        moodctl(*f"{command} 1M tcp_dst=80 {flag}".split(), url=NO_CONTROLLER, status=3)
    assert lends_of(sent) == [True, False, LEFT_OUT]


@pytest.mark.parametrize("flag", ["--lends", "--no-lends"])
def test_a_flag_beside_a_file_is_refused(flag):
    assert "either" in moodctl("quote", "--file", "-", flag, url=NO_CONTROLLER, status=2).stderr


@pytest.mark.parametrize(("lends", "expected"), [(True, True), (False, False), (None, LEFT_OUT)])
def test_the_client_leaves_out_none(sent, lends, expected):
    client, demand = Client(NO_CONTROLLER), {**DEMAND, "lends": lends}
    for method, argument in [(client.add, demand), (client.add_many, [demand]), (client.quote, [demand])]:
        with pytest.raises(Unreachable):
            method(argument)
    assert lends_of(sent) == [expected] * 3
    assert "lends" in demand


@pytest.mark.parametrize(
    "words",
    [
        *("true false", "TRUE FALSE", "Yes No", "y n", "1 0", "1.0 0.0", "1,00 0,00", "on off", "ja nein"),
        *("WAHR FALSCH", "VRAI FAUX", "VERDADERO FALSO", "PRAWDA FAŁSZ", "DOĞRU YANLIŞ", "ИСТИНА ЛОЖЬ"),
    ],
)
def test_a_column_takes_the_words_of_people_and_spreadsheets(read, words):
    yes, no = words.split()
    content = f"id;rate;tcp_dst;Lends?\na;1M;80;{yes}\nb;1M;81; {no} \nc;1M;82;\n"
    assert lends_of(read("import", content).value) == [True, False, LEFT_OUT]


@pytest.mark.parametrize("cell", ["maybe", "x", "2", "1.000"])
def test_another_word_is_refused_unless_the_column_is_ignored(read, cell):
    content = f"id,rate,tcp_dst,lends\na,1M,80,{cell}\n"
    assert f'row 2, column lends: "{cell}" is not true or false' in read("import", content, status=1).said
    assert lends_of(read("import", content, "--ignore-column", "lends").value) == [LEFT_OUT]


def test_a_workbook_has_booleans_numbers_or_words(read):
    cells = [True, False, 1, 0, "no", None]
    rows = [[f"d{port}", "1M", port, cell] for port, cell in enumerate(cells)]
    book = book_of(["id", "rate", "tcp_dst", "Lends (yes/no)"], *rows)
    book.active["D4"].number_format = book.active["D5"].number_format = '"TRUE";"TRUE";"FALSE"'
    assert lends_of(read("import", saved(book)).value) == [True, False, True, False, False, LEFT_OUT]


def test_json_has_booleans_or_the_cells_of_a_table(read):
    values = [True, False, "TRUE", "no", 1, 0.0, "", None]
    demands = [{"rate": "1M", "match": {"tcp_dst": n}, "lends": value} for n, value in enumerate(values)]
    assert lends_of(read("import", json.dumps(demands)).value) == [True, False] * 3 + [LEFT_OUT] * 2
    said = read("import", json.dumps({**DEMAND, "lends": "maybe"}), status=1).said
    assert 'demand 1, field lends: "maybe" does not fit; give true or false' in said


@pytest.mark.parametrize("lends", [True, False])
def test_a_listing_or_an_export_passes_on_only_what_was_given(read, lends):
    demands = [
        {"requested_bps": 10**6, "match": {"tcp_dst": 1}, "lends": lends, "lends_given": True, "quiet": True},
        {"requested_bps": 10**6, "match": {"tcp_dst": 2}, "lends": lends, "lends_given": False},
        {"rate_bps": 10**6, "match": {"tcp_dst": 3}, "lends": lends},
    ]
    assert lends_of(read("import", json.dumps({"demands": demands})).value) == [lends, LEFT_OUT, lends]


@pytest.mark.parametrize(
    "content",
    [
        "user,claim,lends\n,-,to whom\nlends,3,a bank\nb,13,\n",
        '[{"user": "lends", "rate": 3, "lends": "a bank"}, {"user": "b", "rate": 13}]',
        "lends,3\nb,13\n",
    ],
)
def test_allocate_takes_no_notice_of_it(read, content):
    assert read("10", content).value == read("10", "user,claim\nlends,3\nb,13\n").value
