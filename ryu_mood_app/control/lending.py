"""Decides from an epoch's counters which lenders are quiet, and what each port sets aside for them.

A *busy* lender claims its whole request, as a plain demand does. A *quiet* one claims nothing. A little more
than it uses is taken off the estate instead, and its meter stays open, so that it can start at any moment.

Every lender that sent anything starts as busy. Those that offered well under the share that the rule would
then give them are quiet, and the rest is divided again, until no more turn quiet.

Being busy does not wait for drops. A TCP flow that is squeezed at a full queue drops nothing at its own
meter. The margin on its use lets the queue drain, so that it grows until it is busy.

docs/lending.md has the rule in full, and how it fares on real traffic.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_columns import carried_over, resized
from ryu_mood_app.control.learned_values import Loans
from ryu_mood_app.control.loans import LoanKeeper
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.pulses import Pulses
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.fairness import RuleError
from ryu_mood_app.model.turn_taking import take_turn

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

# The product of these two is under 1, so the quiet never take more than the rule would have given them.
_QUIET_BELOW = 0.7  # of its share
_MARGIN = 1.3  # times its use is set aside. There is no floor: hundreds of floors would add up to the line.
_FILLS_METER_ABOVE = 0.85  # of the meter's rate; TCP offers hardly more than its meter passes
# A lender that wakes can squeeze a long transfer for an epoch. Were that taken for its use, it would take
# seconds to grow back. So one that has filled its meter for some epochs stays busy through one dip.
_LONG_TRANSFER_EPOCHS = 3
_DIP_ABOVE = 0.1  # of its rate; below that, the transfer has ended
# Open meters that pass so much more than was set aside crowd the port, and squeeze everyone else there.
_CROWDS_ABOVE = 0.5  # of the estate
_MOST_ROUNDS = 8
_EPOCHS_TO_FIRST_READING = 3


class Lending:
    """Remembers how each lender has fared lately. Its arrays are by slot."""

    def __init__(self) -> None:
        self._serial: NDArray[np.int64] | None = None
        self._use_bps = np.zeros(0)  # NaN: it was there before this node led, and has not been read since
        self._unread_epochs = np.zeros(0, np.int64)  # of a new lender that has never been read; else 0
        self._filling_epochs = np.zeros(0, np.int64)  # in a row, in which it used most of its meter
        self._pulses = Pulses()
        self._loans = LoanKeeper()

    def judge(self, plan: Plan, usage: Usage) -> tuple[Bools, Loans]:
        """Who is quiet in the next epoch, and the ports' loans, given what was offered under `plan`."""
        if not plan.snapshot.columns.lends.any():
            self._serial = np.zeros(0, np.int64)  # so that any lender that comes is new
            return plan.quiet, {}
        is_read = ~np.isnan(usage.offered_bps)
        is_new = self._find_new(plan)
        passed_open_bps = np.where(plan.quiet, np.nan_to_num(usage.delivered_bps), 0)  # by quiet meters
        self._remember_use(usage, is_read, is_new, _crosses_crowded_port(plan, passed_open_bps))
        self._count_unread(plan, is_read, is_new)
        stays_busy = self._may_want_more(plan, passed_open_bps, is_new)
        try:
            quiet = self._find_quiet(plan, is_read, stays_busy)
        except RuleError:
            return plan.quiet, plan.snapshot.learned.loans or {}
        return quiet, self._loans.next_loans(plan, quiet, self._needed_bps(plan, quiet))

    def _find_new(self, plan: Plan) -> Bools:
        """The demands that have taken their slots since the last epoch."""
        serial = plan.snapshot.columns.serial
        if self._serial is None:
            self._serial = serial  # those that are there at the start are not new
        is_new: Bools = resized(self._serial, len(serial), 0) != serial
        self._serial = serial
        return is_new

    def _remember_use(self, usage: Usage, is_read: Bools, is_new: Bools, is_crowded: Bools) -> None:
        self._use_bps = resized(self._use_bps, len(is_new), np.nan)
        self._use_bps[is_new] = 0
        # What a squeezed lender gets is not what it wants. Else a flood could make others look quiet.
        dips = (usage.offered_bps < self._use_bps) & (usage.offered_bps >= _DIP_ABOVE * self._use_bps)
        is_squeezed = dips & is_crowded
        self._use_bps = np.where(is_read & ~is_squeezed, usage.offered_bps, self._use_bps)

    def _count_unread(self, plan: Plan, is_read: Bools, is_new: Bools) -> None:
        """A lender with no route has no meter to read, so its count waits."""
        self._unread_epochs = carried_over(self._unread_epochs, is_new)
        self._unread_epochs[(self._unread_epochs > 0) & plan.routed] += 1
        self._unread_epochs[is_new] = 1
        self._unread_epochs[is_read] = 0

    def _may_want_more(self, plan: Plan, passed_open_bps: Floats, is_new: Bools) -> Bools:
        """The lenders whose use does not show how much they want. Call once an epoch."""
        meter_bps = 1000.0 * plan.kbit
        uses_most = self._use_bps >= _QUIET_BELOW * meter_bps
        filling_epochs = carried_over(self._filling_epochs, is_new)
        self._filling_epochs = np.where(uses_most, filling_epochs + 1, 0)
        was_long_transfer = filling_epochs >= _LONG_TRANSFER_EPOCHS
        dips = was_long_transfer & ~uses_most & (self._use_bps >= _DIP_ABOVE * meter_bps)

        # A lender is held back if it fills its meter, and would be if it filled the one of a quiet lender.
        fills_meter = self._use_bps >= _FILLS_METER_ABOVE * np.minimum(meter_bps, plan.quiet_meter_bps)
        pulses = self._pulses.held(plan, passed_open_bps, is_new=is_new, uses_most=uses_most)
        may_want_more: Bools = fills_meter | dips | pulses
        return may_want_more

    def _find_quiet(self, plan: Plan, is_read: Bools, stays_busy: Bools) -> Bools:
        division = plan.division
        use_bps = self._use_bps

        # Nothing is lent on a guess, so a lender that was not read stays as it was. But a new host starts
        # as quiet, and must not stay so on a switch that counts nothing.
        is_never_read = self._unread_epochs >= _EPOCHS_TO_FIRST_READING
        stays_quiet = plan.quiet & ~(is_never_read & plan.snapshot.columns.starts_quiet)
        quiet: Bools = division.lenders & np.where(is_read, (use_bps == 0) & ~stays_busy, stays_quiet)

        undecided = division.lenders & is_read & ~quiet & ~stays_busy
        for _ in range(_MOST_ROUNDS):
            if not undecided.any():
                break
            set_aside_bps = division.affordable(self._needed_bps(plan, quiet), quiet)
            shares = division.share(quiet, set_aside_bps).allocation
            turns_quiet = undecided & (use_bps < _QUIET_BELOW * shares)
            if not turns_quiet.any():
                break
            quiet |= turns_quiet
            undecided &= ~turns_quiet
            take_turn()
        return quiet

    def _needed_bps(self, plan: Plan, quiet: Bools) -> Floats:
        """By port, what to set aside. Where some use has not been read yet, it is no less than before."""
        is_unknown = np.isnan(self._use_bps)
        needed_bps = plan.hops.loads(np.where(quiet & ~is_unknown, _MARGIN * self._use_bps, 0))
        unknown_count, _ = plan.hops.totals(quiet & is_unknown)
        return np.where(unknown_count > 0, np.maximum(needed_bps, plan.set_aside_bps), needed_bps)


def _crosses_crowded_port(plan: Plan, passed_open_bps: Floats) -> Bools:
    """By slot, whether lenders that woke in this epoch took much of one of the demand's ports."""
    hops = plan.hops
    by_port_bps = hops.loads(passed_open_bps)
    is_crowded = by_port_bps - plan.set_aside_bps > _CROWDS_ABOVE * plan.division.estates
    crosses = np.zeros(len(plan.quiet), bool)
    crosses[hops.hop_slot[is_crowded[hops.hop_port]]] = True
    return crosses
