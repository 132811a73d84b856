"""Plays a scenario on real traffic, in a private lab with the real controller.

Each run has a lab and a controller of its own, so that no queue, bucket or connection carries over. The
demands and traffic of time 0 start first and warm up. The clock then starts just after one of the
controller's epochs, so that each line of its log belongs to one epoch of the scenario.
"""

from __future__ import annotations

import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

from ryu_mood_app.client import Client
from ryu_mood_app.fairness.groups import Floats
from ryu_mood_app.lab.controller import Controller
from ryu_mood_app.lab.links import reshape
from ryu_mood_app.lab.private_lab import Lab
from ryu_mood_app.lab.process import LabError, wait_until
from ryu_mood_app.model.units import parse_time
from ryu_mood_app.model.views import UserRecord
from ryu_mood_app.scenario.definition import NO_METERS, LinkChange, Scenario, Step, as_posted, changed_flows
from ryu_mood_app.scenario.senders import Senders
from ryu_mood_app.scenario.strain import Strain

_PATIENCE_S = 20
_MAX_PROBLEMS = 10


@dataclass(frozen=True)
class Observed:
    started: float  # the Unix time of the scenario's time 0
    received_bps: Floats  # a row for each epoch, and a column for each flow
    records: list[list[UserRecord]]  # by epoch
    busy: list[str]  # signs that the machine could not keep up
    problems: list[str]  # what the controller reported


def play_wire(
    scenario: Scenario, rule: str, repeat: int, folder: Path, on_epoch: Callable[[], object]
) -> Observed:
    """Writes the controller's logs to `folder`."""
    options = {
        **scenario.options,
        "rule": "mood" if rule == NO_METERS else rule,
        "rule_modules": ", ".join(scenario.settings.rule_modules),
        "request_rate": 10**6,
        "log_max_bytes": 2**40,
    }
    with Lab(scenario.wiring.topo) as lab:
        controller = lab.start_controller(options)
        lab.connect(controller)
        with Senders(lab, scenario.wiring, scenario.flows, scenario.seed + repeat) as senders:
            player = _Player(scenario, lab, controller, senders, metered=rule != NO_METERS)
            started, received_bps, busy = player.play(repeat, on_epoch)
        controller.kill()
        shutil.copyfile(controller.log_path, folder / "controller.log")
        lines = controller.satisfaction()
    records: list[list[UserRecord]] = [[] for _ in range(scenario.epochs)]
    for record in msgspec.convert(lines, list[UserRecord]):
        number = round((parse_time(record.time) - started) / scenario.settings.epoch) - 1
        if 0 <= number < scenario.epochs:
            records[number].append(record)
    return Observed(started, received_bps, records, busy, list(player.problems)[:_MAX_PROBLEMS])


class _Player:
    def __init__(
        self, scenario: Scenario, lab: Lab, controller: Controller, senders: Senders, *, metered: bool
    ) -> None:
        self._scenario, self._flows, self._metered = scenario, scenario.flows, metered
        self._lab, self._controller, self._senders = lab, controller, senders
        self._client = Client(controller.url, token="")
        self._requested = np.full(len(self._flows), np.nan)
        self.problems: dict[str, None] = {}

    def play(self, repeat: int, on_epoch: Callable[[], object]) -> tuple[float, Floats, list[str]]:
        scenario, epoch_s = self._scenario, self._scenario.settings.epoch
        steps = {step.epoch: step for step in scenario.steps(repeat)}
        self._meet_hosts()
        for user, policy in scenario.policies.items() if self._metered else ():
            self._client.set_policy(user, guarantee=f"{policy.guarantee_bps}bps", weight=policy.weight)
        self._take(steps[0])
        self._await_meters(steps[0].rates.sent)
        time.sleep(scenario.warm_up_s)
        self._controller.wait_epochs(1, timeout=_PATIENCE_S + epoch_s)
        started = time.time()
        strain = Strain(self._senders.order("report"), self._client.status())
        for number in range(1, scenario.epochs + 1):
            time.sleep(max(0.0, started + number * epoch_s - time.time()))
            if number in steps:
                self._take(steps[number])
                strain.step_took(time.time() - started - number * epoch_s, epoch_s)
            status = self._client.status()
            self.problems.update(dict.fromkeys(status.problems))
            on_epoch()
        counts = self._senders.order("report")
        if counts["broken"]:
            self.problems[f"{counts['broken']} TCP connections broke or never opened"] = None
        busy = strain.signs(counts, status)
        time.sleep(min(epoch_s / 2, 0.2))  # for the last epoch's lines to reach the log
        edges = (started + epoch_s * np.arange(scenario.epochs + 1)).tolist()
        return started, np.array([self._senders.received_bps(*span) for span in zip(edges, edges[1:])]), busy

    def _meet_hosts(self) -> None:
        """Until the controller knows a host, a demand that names it would wait."""
        ends = {host for flow in self._flows for host in (flow.source, flow.target)}
        cables = self._scenario.wiring.cables
        wanted = {
            a.ip for both in cables for a, b in (both, both[::-1]) if b.port and a.ip and a.node in ends
        }

        def unknown() -> set[str]:
            self._senders.order("greet")
            time.sleep(0.1)
            return wanted - {address for host in self._client.topology().hosts for address in host.addresses}

        try:
            wait_until(lambda: not unknown(), _PATIENCE_S)
        except LabError:
            self.problems[f"the controller never saw the hosts at {', '.join(sorted(unknown())[:5])}"] = None

    def _await_meters(self, sent_bps: Floats) -> None:
        silent = {flow.id for flow, sent in zip(self._flows, sent_bps) if not sent}

        def behind() -> list[str]:
            waiting = [each for each in self._client.demands() if each.state in ("pending", "failed")]
            return [f"{each.id} ({each.reason})" for each in waiting if each.id not in silent]

        with suppress(LabError):
            wait_until(lambda: not behind(), _PATIENCE_S)
        if late := behind():
            self.problems[f"{len(late)} demands were not enforced at the start, such as {late[0]}"] = None

    def _take(self, step: Step) -> None:
        self._senders.send(step.rates.sent)
        if self._metered:
            self._post(step.rates.requested)
        for change in step.links:
            self._change_link(change)

    def _post(self, requested: Floats) -> None:
        posted, ended = changed_flows(self._requested, requested)
        self._requested = requested
        # The controller acts on one write at once, and on the next in the following epoch. So where one
        # removal is not all, the demands that end are first set to 0 in the same batch as the others.
        batch = posted + ended if len(posted + ended) > 1 else posted
        rates, wiring = np.nan_to_num(requested), self._scenario.wiring
        self._client.add_many([as_posted(self._flows[index], index, rates[index], wiring) for index in batch])
        for index in ended:
            self._client.remove(self._flows[index].id)

    def _change_link(self, change: LinkChange) -> None:
        plugs = [plug for plug in self._scenario.wiring.cables[change.cable] if plug.port]
        loaded = {
            (int(port.dpid, 16), port.port) for port in self._client.ports(players=False) if port.claimed_bps
        }
        for plug in sorted(plugs, key=lambda plug: plug.port not in loaded):  # for the same reason
            interface = self._lab.net[plug.node].intfs[plug.number]
            if change.capacity_bps is not None:
                reshape(interface, change.capacity_bps / 1e6)
                self._client.set_capacity(str(plug.port), change.capacity_bps)
            if change.up is not None:
                interface.cmd(f"ip link set {interface} {'up' if change.up else 'down'}")
