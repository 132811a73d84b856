"""A record's figures without the requests that had no route: those were never shared out."""

from __future__ import annotations

from ryu_mood_app.model.views import UserRecord


def routeless_bps(record: UserRecord) -> int:
    return 0 if record.routed_bps is None else record.requested_bps - record.routed_bps


def has_route(record: UserRecord) -> bool:
    """If not, the record's PS and DFS say nothing of fairness."""
    return record.routed_bps != 0 or not record.requested_bps


def is_stranded(record: UserRecord) -> bool:
    """It has no route, and not just because its demands wait for their first packets. Its PS is then 0."""
    return not has_route(record) and record.ps == 0


def routed_dfs(record: UserRecord) -> float:
    if record.quiet:
        return 1.0
    if not record.routed_bps or not routeless_bps(record):
        return record.dfs
    if record.lent_bps:
        return record.allocated_bps / max(routed_claim_bps(record), 1)
    return record.allocated_bps / record.routed_bps


def routed_claim_bps(record: UserRecord) -> int:
    """The requests that had a route, with a quiet demand's use in place of its request."""
    return record.effective_bps - routeless_bps(record)
