"""`moodctl explain` on made-up views: a port's receiving side, and a demand that is charged in part."""

from types import SimpleNamespace

from msgspec.structs import replace

from ryu_mood_app.cli.commands.cmd_explain import _of_demand, _of_host
from ryu_mood_app.model.values import format_dpid
from ryu_mood_app.model.views import DemandView, PortRef
from tests.support.api import port_view

M = 1_000_000
HERE, ELSEWHERE = PortRef(format_dpid(1), 4), PortRef(format_dpid(1), 3)


def game(claim_bps=8 * M):
    """ann and bob claim the same of 10 Mbit/s, and get half each."""
    port = port_view(1, 4, 10 * M, {"ann": claim_bps, "bob": claim_bps}, mood=0.5)
    shares = {"min_right_bps": 10 * M - claim_bps, "share_bps": 5 * M, "allocated_bps": 5 * M}
    return replace(port, players=[replace(player, **shares) for player in port.players])


def client_with(port):
    return SimpleNamespace(port={"1:4": port}.get, ports=lambda: [port], history=lambda *_: [])


def explained(port, requested_bps, allocated_bps, **fields):
    rates = (requested_bps, requested_bps, allocated_bps, allocated_bps, allocated_bps)
    demand = DemandView("a", "ann", {}, *rates, [ELSEWHERE, HERE], False, HERE, None, None, "enforced", "")
    return " ".join(_of_demand(client_with(port), replace(demand, **fields), "mood")["explanation"])


def test_the_receiving_side_is_explained_by_its_own_game():
    port = replace(port_view(1, 4, 1000 * M, {"ann": M}), receiving=game())
    text = explained(port, 8 * M, 5 * M, limited_by="1:4:in", charges=[1.0, 0.5])
    assert "What port 1:4 can receive limits it. Its receiving capacity is 10 Mbit/s" in text
    assert "2 Mbit/s + 0.5 x (8 Mbit/s - 2 Mbit/s) = 5 Mbit/s" in text
    assert "several ways" not in text
    assert "Port 1:4 limits it. Its capacity is 1 Gbit/s" in explained(port, M, M, limited_by="1:4")


def test_a_receiving_side_that_was_just_unset_is_not_taken_for_the_sending_one():
    assert "ask again" in explained(game(), 8 * M, 5 * M, limited_by="1:4:in")


def test_a_host_is_found_on_a_receiving_side():
    port = replace(port_view(1, 4, 1000 * M), receiving=game())
    text = " ".join(_of_host(client_with(port), "ann", "mood"))
    assert "asks for 8 Mbit/s at the receiving side of port 1:4 and is allocated 5 Mbit/s" in text
    assert "What port 1:4 can receive limits it" in text


def test_a_demand_that_is_charged_in_part_claims_and_holds_that_part():
    text = explained(game(), 32 * M, 20 * M, charges=[0.75, 0.25])
    assert "25% of it counts at port 1:4" in text
    assert "claims 8 Mbit/s of the 32 Mbit/s it asks for, and holds 5 Mbit/s of its 20 Mbit/s" in text
    assert "other demands" not in text
    assert "several ways" not in explained(game(), 8 * M, 5 * M, charges=[0.25, 1.0])


def test_only_the_part_that_crosses_is_set_against_the_users_other_demands():
    text = explained(game(), 16 * M, 10 * M, charges=[0.75, 0.25])
    assert "2.5 Mbit/s of the 5 Mbit/s goes to a" in text
