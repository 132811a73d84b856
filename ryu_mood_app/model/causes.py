"""Every cause that a demand can have for its state, in one table.

A demand meets these questions in turn, and the first "no" gives its cause. control/verdict.py asks them.

1. Is it in the plan? A booking is not, nor a demand that was written since.
2. Does it have a route, or is it watched until it has one? network/routing.py says why not.
3. Is it free of errors on its switches, and have they all confirmed it? Their reports say.
4. Are its ports known? A watched demand's may not be, and routing says why.

A cause fixes the demand's `state`, its `cause` code for programs and its `reason` for people. Code asks which
cause it is, and never searches the sentence. Causes share a code where a program would treat them alike.

Released clients do search the sentences, so a sentence here stays word for word. They also read the states as
a closed set. A new code is no break, and belongs in docs/rest.md too.
"""

from __future__ import annotations

from enum import Enum, Flag, auto
from typing import Callable, NamedTuple, Optional

from ryu_mood_app.model.values import Match
from ryu_mood_app.model.views import DemandState

# Whether a packed MAC or IP address is the reader's own. Where other hosts are is not a user's business.
Owns = Callable[[bytes], bool]

LEARNING = "it is metered at its request until its first packet shows which ports it uses"
_NO_KNOWN_EXIT = (
    "go to no known host, as when the destination is absent or is a virtual address that another app"
    " rewrites. It is metered at its request and holds no share: give it a path to say which ports to charge"
)


def owns_everything(_address: bytes) -> bool:
    return True


class Ends(Flag):
    """The ends of a demand's match."""

    SOURCE = auto()
    TARGET = auto()
    BOTH = SOURCE | TARGET


class Cause(Enum):
    """A row has a code, a state and a sentence.

    A sentence that says where a host is has a discreet one beside it, for a user who does not own the host.
    """

    # Not in a plan.
    BOOKED = ("booked", "pending", "it is booked, and starts at {time}")
    NEXT_EPOCH = ("next_epoch", "pending", "waiting for the next epoch")

    # Only in quotes.
    NOT_AT_THAT_TIME = ("not_in_force", "pending", "it does not hold at the time of the quote")
    AWAITING_SENDERS = ("awaiting_traffic", "pending", "its hosts are known only once they send")

    # Its route is not known yet.
    PROBING = ("probing", "pending", "finding out what is connected to {port}")
    AWAITING_HOST = ("awaiting_host", "pending", "no host has been seen at {addresses}; " + LEARNING)
    AWAITING_TRAFFIC = ("awaiting_traffic", "pending", LEARNING)
    HOSTS_ON_ONE_PORT = (
        "awaiting_traffic",
        "pending",
        "the source and the destination are both at {port}; " + LEARNING,
        "no path is known from the source to the destination; " + LEARNING,
    )
    ROUTER_MAY_JOIN = (
        "awaiting_traffic",
        "pending",
        "no working links lead from switch {start} to switch {end}, but a router may; " + LEARNING,
        "no working links lead from the source to the destination, but a router may; " + LEARNING,
    )
    ONLY_ON_LINKS = (
        "only_on_links",
        "pending",
        "its packets were seen only on links, so nothing meters them:"
        " is its sender on a bridge between switches?",
    )
    CHANGED_BEFORE_LINKS = (
        "only_on_links",
        "pending",
        "its packets were seen only on links, so nothing meters them:"
        " is its sender on a bridge between switches? Or does the first switch tag or rewrite them?"
        " Then match them as they enter",
    )
    EXIT_UNKNOWN = (
        "exit_unknown",
        "pending",
        "its packets come in at {port}, but " + _NO_KNOWN_EXIT,
        "its packets come in, but " + _NO_KNOWN_EXIT,
    )

    # It has no route.
    NO_SWITCH = ("switch_away", "unroutable", "no OpenFlow 1.3 switch is connected")
    SWITCH_AWAY = ("switch_away", "unroutable", "switch {switch} is not connected")
    LINK_DOWN = ("link_down", "unroutable", "the link at {port} is down")
    NETWORK_CUT = (
        "link_down",
        "unroutable",
        "no working links lead from switch {start} to switch {end}",
        "no working links lead from the source to the destination",
    )
    HOST_PORT_DOWN = (
        "host_unreachable",
        "unroutable",
        "{address} was last seen at {port}, which is down",
        "{address} cannot be reached now",
    )
    HOST_SWITCH_AWAY = (
        "host_unreachable",
        "unroutable",
        "{address} was last seen at {port}, and switch {switch} is not connected",
        "{address} cannot be reached now",
    )
    HOSTS_UNROUTABLE = (
        "hosts_unroutable",
        "unroutable",
        "none of its hosts has a route; for host {host}, {reason}",
    )
    NO_SUCH_PORT = ("bad_path", "unroutable", "switch {switch} has no port {number}")
    PATH_HAS_GAP = (
        "bad_path",
        "unroutable",
        "the path is not connected: {port} has no link to switch {switch}",
    )
    PATH_STOPS_SHORT = (
        "bad_path",
        "unroutable",
        "the path stops short: {port} leads to another switch, not to a host",
    )
    PATH_MISSES_SOURCE = (
        "bad_path",
        "unroutable",
        "the path starts at switch {switch}, but the source is at {port}",
        "the path starts at switch {switch}, but the source is elsewhere",
    )
    PATH_MISSES_TARGET = (
        "bad_path",
        "unroutable",
        "the path ends at {last}, but the destination is at {port}",
        "the path ends at {last}, but the destination is elsewhere",
    )
    PATH_TURNS_BACK = (
        "bad_path",
        "unroutable",
        "the source and the destination are both at {port}",
        "no path is known from the source to the destination",
    )
    UPLINK_PORTS_MISSING = ("no_such_port", "unroutable", "no switch has the port {ports}")
    NO_UPLINK = ("outside_lan", "unroutable", "no uplink is declared")
    OUTSIDE_LAN = ("outside_lan", "unroutable", "none of its addresses is in the lan of an uplink")
    TOO_MANY_WATCHED = (
        "too_many_watched",
        "unroutable",
        "too many demands are waiting to be learned from their traffic: give a path, or name known hosts",
    )
    TOO_MANY_ENTRIES = (
        "too_many_entries",
        "unroutable",
        "it is not installed: this user's port ranges may take {allowance:,} flow entries on a switch,"
        " and it does not fit; withdraw some of the user's demands with ranges, or narrow them",
    )

    # A switch does not hold it. Its error, or a trouble of control/switch_report.py, is passed on as text.
    NO_EDGE_PORT = ("no_edge_port", "pending", "no switch has a port with hosts on it yet")
    UNCONFIRMED = ("unconfirmed", "pending", "switch {switch} has not confirmed it yet")
    SWITCH_NOT_READY = ("switch_not_ready", "pending", "switch {switch} {trouble}")
    SWITCH_ERROR = ("switch_error", "failed", "switch {switch} {error}")
    HOST_FAILED = ("switch_error", "failed", "for host {host}, {reason}")
    SUBSCRIBER_FAILED = ("switch_error", "failed", "for subscriber {subscriber}, {reason}")

    # All is well.
    METERED = ("metered", "enforced", "the switch confirmed its meter")
    ALL_METERED = ("metered", "enforced", "the switch confirmed its meters")
    DROPPED = (
        "dropped",
        "enforced",
        "its share is under 1 kbit/s, and the switch confirmed an entry that drops it",
    )
    FINDING_HOSTS = ("finding_hosts", "enforced", "every switch confirmed the entry that finds its hosts")

    def __init__(self, code: str, state: DemandState, sentence: str, discreet: str | None = None) -> None:
        self.code = code
        self.state = state
        self._sentence = sentence
        self._discreet = discreet

    def verdict(self, places_of: Ends = Ends.BOTH, **facts: object) -> Verdict:
        """Fills the sentence in. `places_of` says which of the demand's hosts the facts locate."""
        reason = self._sentence.format_map(facts)
        if self._discreet is None:
            return Verdict(self, reason)
        return Verdict(self, reason, self._discreet.format_map(facts), places_of)


class Verdict(NamedTuple):
    """One demand's cause, with its sentence filled in."""

    cause: Cause
    reason: str
    discreet_reason: Optional[str] = None
    places_of: Ends = Ends.BOTH  # whose places `reason` tells, if there is a discreet one

    @property
    def state(self) -> DemandState:
        return self.cause.state

    def reason_for(self, match: Match, owns: Owns) -> str:
        """The sentence for one reader. `match` is the demand's, which may name another user's host."""
        if self.discreet_reason is None:
            return self.reason
        # Routing finds a host by its MAC address where the match has one, so that decides whose host it is.
        if Ends.SOURCE in self.places_of and not owns(match.eth_src or match.ip_src):
            return self.discreet_reason
        if Ends.TARGET in self.places_of and not owns(match.eth_dst or match.ip_dst):
            return self.discreet_reason
        return self.reason
