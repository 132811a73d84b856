"""Says at start what the store still held, since yesterday's demands would join today's unnoticed."""

from __future__ import annotations

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.state import State


def restored_lines(state: State, settings: Settings, *, clustered: bool) -> list[str]:
    """What was restored and from where, and then how to be rid of it."""
    capacities = len(state.capacities) + len(state.capacities_in)
    others = []
    if capacities:
        others.append(_counted(capacities, "capacity", "capacities"))
    if state.policies:
        others.append(_counted(len(state.policies), "policy", "policies"))
    if state.uplinks:
        others.append(_counted(len(state.uplinks), "uplink", "uplinks"))
    if state.subscribers:
        others.append(_counted(len(state.subscribers), "subscriber", "subscribers"))
    if rule := state.settings.get("rule"):
        others.append(f"the rule {rule}")

    if clustered:
        source, afresh = f"etcd, under {settings.etcd_prefix}", "give every node a new etcd_prefix"
    else:
        source, afresh = str(settings.state_dir / "mood.db"), "stop the controller and delete that file"
    if not state.demands and not others:
        return ["0 demands"]
    held = ", ".join([_counted(len(state.demands), "demand", "demands"), *others])
    advice = f"to start afresh, {afresh}"
    if state.demands:
        advice = f"`moodctl demand remove --all` withdraws the demands; {advice}"
    return [f"{held} from {source}", advice]


def _counted(number: int, one: str, several: str) -> str:
    return f"{number:,} {one if number == 1 else several}"
