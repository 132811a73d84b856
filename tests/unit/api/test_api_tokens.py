"""Tokens that receive or expire, what a user's token may do with newer fields, and faults in the file."""

import json
import time

import pytest

from ryu_mood_app.api import tokens
from ryu_mood_app.model.units import format_time
from tests.support.api import Api, add_token, demand


@pytest.fixture
def path(tmp_path):
    return tmp_path / "tokens.json"


@pytest.fixture
def api(tmp_path, path):
    admin = add_token(path, "root", "--role", "admin")
    with Api(tmp_path / "state", tokens_file=path) as api:
        api.admin, api.bob = admin, add_token(path, "bob", "--address", "10.0.0.0/28", "--max-rate", "10M")
        yield api


def edit_bob(path, **fields):
    with tokens.editing(path, create=False) as entries:
        for name, value in fields.items():
            setattr(entries[1], name, value)
    return json.loads(path.read_text())["version"]


def test_only_a_token_made_to_receive_asks_for_downloads(api, path):
    download = demand(match={"ipv4_src": "192.0.2.1", "ipv4_dst": "10.0.0.2"})
    assert edit_bob(path) == 1
    api("POST", "/demands", download, token=api.bob).refused(403, "--receive", field="match")
    assert edit_bob(path, receive=True) == 2
    assert api("POST", "/demands", [download, demand(2)], token=api.bob).status == 201
    for other in ("10.0.0.16", "10.0.0.0/27"):
        api("POST", "/demands", demand(3, match={"ipv4_dst": other}), token=api.bob).refused(
            403, field="match"
        )


def test_a_token_expires_with_no_change_to_the_file(api, path, monkeypatch):
    end = time.time() + 1000
    assert edit_bob(path, expires=format_time(end)) == 2
    assert api("GET", "/whoami", token=api.bob).json["expires_at"] == format_time(end)
    monkeypatch.setattr(time, "time", lambda: end + 1)
    api("GET", "/status", token=api.bob).refused(401, "expired at", format_time(end))
    assert api("GET", "/status", token=api.admin).status == 200


def test_a_user_cannot_become_many_players(api):
    many = demand(each="source", match={"ipv4_src": "10.0.0.0/28"})
    api("POST", "/demands", many, token=api.bob).refused(403, "admin", field="each")


def test_a_quota_bounds_what_holds_at_any_one_time(api):
    def book(number, start_s, rate):
        starts_at = format_time(int(now) + start_s)
        return api("POST", "/demands", demand(number, rate=rate, ttl=100, starts_at=starts_at), token=api.bob)

    now = time.time()
    assert [book(1, 1000, "10M").status, book(2, 1100, "10M").status] == [201, 201]
    book(3, 1199, "1M").refused(403, "1 Mbit/s over", field="rate")
    api("POST", "/demands/d1/renew", {"ttl": 101}, token=api.bob).refused(403, "quota", field="rate")
    api("POST", "/demands", demand(3), token=api.bob).refused(403, "quota", field="rate")


def test_a_user_removes_and_tags_only_its_own(api):
    api("POST", "/demands", [demand(1, user="bob"), demand(99, user="eve")], token=api.admin)
    assert ["ETag" in api("GET", f"/demands/{d}", token=api.bob).headers for d in ("d1", "d99")] == [
        True,
        False,
    ]
    guess = api("PUT", "/demands/d99", demand(2, id="d99"), token=api.bob, HTTP_IF_MATCH='"guess"')
    guess.refused(403, field="id")
    api("DELETE", "/demands?user=eve", token=api.bob).refused(403, field="user")
    assert api("DELETE", "/demands?all=true", token=api.bob).json == {"removed": 1}
    assert set(api.stored) == {"d99"}


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ('"version": 1', '"version": 9'),
        ('"role": "user"', '"role": "users"'),
        ('"role": "user"', '"role" "user"'),
        ('"role": "user"', '"role": "admin"'),
        ('"name": "bob"', '"name": "root"'),
        ('"max_demands"', '"max_demand"'),
        ('"max_demands": 100', '"expires": "soon"'),
        ('"addresses": [', '"addresses": ["10.0.0.256",'),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_fault_in_the_file_gives_its_line(path, good, bad, encoding):
    add_token(path, "root", "--role", "admin")
    add_token(path, "bob", "--address", "10.0.0.2")
    text = path.read_text()
    path.write_text(text.replace(good, bad).replace("\n", "\r\n"), encoding)
    line = text[: text.index(good)].count("\n") + 1
    with pytest.raises(tokens.TokensError, match=f": line {line}: "):
        tokens.load(path)


def test_a_stray_byte_gives_its_line_and_an_empty_file_is_named(path):
    add_token(path, "Zoë", "--address", "10.0.0.2")
    data = path.read_bytes()
    line = data[: data.index(b'"sha256"')].count(b"\n") + 1
    for content, words in ((data.replace(b'"sha256"', b'"sha\xff"'), f"at line {line};"), (b"", "is empty")):
        path.write_bytes(content)
        with pytest.raises(tokens.TokensError, match=words):
            tokens.load(path)
