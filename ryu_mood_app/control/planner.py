"""Drives the plain logic from one plan to the next. The controller, the model and the tests all use it.

measure  the caller gathers a `Usage`, from switches or from a model of them
learn    `Planner.learn` publishes what that teaches
plan     `Planner.replan` takes in whatever the state has gained, by that or by writes
"""

from __future__ import annotations

from typing import Callable

from ryu_mood_app.control.learn import Changes, Duties, Memory, learn
from ryu_mood_app.control.plan import Plan, make_plan
from ryu_mood_app.control.snapshot import Snapshot
from ryu_mood_app.control.tracker import Tracker
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.state import Change, State, Touched


class Planner:
    """Has the newest plan of a state. `publish` must bring learned values into that state."""

    def __init__(
        self,
        settings: Settings,
        state: State,
        publish: Callable[[Changes], None],
        take_turn: Callable[[], None] = lambda: None,
    ) -> None:
        self.state = state
        self.tracker = Tracker(settings, take_turn)
        self.memory = Memory()
        self._publish = publish
        state.take_touched()
        self.tracker.follow(state, Touched(set(state.demands), set(state.learned), set(state.subscribers)))
        self.plan = make_plan(self.tracker.snapshot())

    @property
    def is_behind(self) -> bool:
        return self.state.revision != self.plan.revision

    def learn(self, usage: Usage, now: float, duties: Duties) -> None:
        """End an epoch, in which the meters counted `usage` under the present plan."""
        changes = learn(self.plan, usage, now, self.memory, duties)
        if changes:
            self._publish(changes)

    def replan(self) -> Plan:
        """The controller takes the two halves apart, to run the second on a system thread."""
        if self.is_behind:
            self.plan = self.share(self.route())
        return self.plan

    def route(self) -> Snapshot:
        self.tracker.follow(self.state, self.state.take_touched())
        return self.tracker.snapshot()

    def share(self, snapshot: Snapshot) -> Plan:
        """The plan that follows the present one. This changes nothing, so any thread may call it."""
        return make_plan(snapshot, self.plan)


class OfflinePlanner(Planner):
    """Keeps its own state, with no store behind it."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, State(), self.publish)

    def apply(self, change: Change) -> None:
        self.state.apply(change, self.state.revision + 1)

    def publish(self, learned: Changes) -> None:
        self.apply(Change(learned=learned))
