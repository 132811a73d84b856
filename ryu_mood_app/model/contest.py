"""A port's view without its quiet lenders, which leaves the game that the rule really divided."""

from __future__ import annotations

from msgspec.structs import replace

from ryu_mood_app.model.views import PlayerView, PortView


def contest(port: PortView) -> PortView:
    """The view must list its players. Only the estate, the claims and the players are changed."""
    players = [without_quiet_use(player) for player in port.players if not player.quiet]
    return replace(
        port,
        estate_bps=max(port.estate_bps - port.set_aside_bps, 0),
        claimed_bps=port.claimed_bps - quiet_use_bps(port),
        player_count=len(players),
        players=players,
    )


def quiet_use_bps(port: PortView) -> int:
    return sum(player.quiet_use_bps for player in port.players)


def without_quiet_use(player: PlayerView) -> PlayerView:
    """A view counts the use of a user's quiet demands as a claim that is met. The rule never saw it."""
    use_bps = player.quiet_use_bps
    if not use_bps:
        return player
    return replace(
        player,
        claim_bps=player.claim_bps - use_bps,
        min_right_bps=player.min_right_bps - use_bps,
        max_right_bps=player.max_right_bps - use_bps,
        share_bps=player.share_bps - use_bps,
        allocated_bps=player.allocated_bps - use_bps,
        quiet_use_bps=0,
    )
