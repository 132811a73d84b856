"""Logs what is amiss with a plan, once and not with every plan."""

from __future__ import annotations

import logging

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.port_views import capacity_warning
from ryu_mood_app.model.values import Port

LOG = logging.getLogger(__name__)

_MAX_PORTS_LOGGED = 10


class PlanWarnings:
    def __init__(self) -> None:
        self._rule_was_failing = False
        self._warned_ports: set[Port] = set()

    def log_news(self, plan: Plan) -> None:
        if plan.rule_fault and not self._rule_was_failing:
            LOG.error("%s; the last shares stay in force", plan.rule_fault)
        self._rule_was_failing = bool(plan.rule_fault)

        warnings = self._new_capacity_warnings(plan)
        for warning in warnings[:_MAX_PORTS_LOGGED]:
            LOG.warning("%s", warning)
        unlogged = len(warnings) - _MAX_PORTS_LOGGED
        if unlogged > 0:
            LOG.warning("%d more ports have no configured capacity: see /mood/v1/ports", unlogged)

    def _new_capacity_warnings(self, plan: Plan) -> list[str]:
        warnings = []
        for port in plan.claimed_ports():
            if port in self._warned_ports:
                continue
            warning = capacity_warning(port, *plan.snapshot.capacity(port))
            if warning:
                self._warned_ports.add(port)
                warnings.append(warning)
        return warnings
