"""Keeps the bytes on the wire true to the shares, although every rewrite of a meter refills its bucket.

TCP needs a bucket of about a quarter of a second, so a share that changed each second would let a
saturating sender through at 125%. Pacing takes those refills back. It starts from a meter's *target*,
which is the rate that the meter would have if rewrites cost nothing:

1. The counters tell how far each meter has run ahead of its targets. That is its debt. What it leaves
   unused is credit, up to one bucket, so a sender that keeps within its share never has a debt.
2. A meter that must be rewritten while in debt is written lower for one epoch, by the debt and at most by
   half, so that its rate and the refill add up to its target.
3. A target that then stays put is written exactly. What is left of the debt waits for the next change.
4. A meter that owes several buckets, and runs well below its target, is not rewritten at all until it has
   paid. That may take many epochs, and after a rise of the target its rate may be under half of it.
"""

from __future__ import annotations

import numpy as np

from ryu_mood_app.openflow.meters.confirmed_meters import ConfirmedMeters
from ryu_mood_app.openflow.meters.meter_rows import Bools, Floats, Ints, Rows, column

_FORGIVEN = 0.005  # of the target: clock and counter error must not add up to a debt
_DEBT_WORTH_REPAYING = 0.5  # buckets
_HEAVY_DEBT = 2.5  # buckets
_REPAYING_RATE = 0.75  # of the target: at this rate or less, a meter that is left alone repays fast enough


class Pacing(Rows):
    def __init__(self) -> None:
        self.target_kbit = column(np.int64)  # the target for which the rate was last chosen; 0 if none was
        self._debt_kbit = column(np.float64)  # negative for credit
        self._peak_burst_kbit = column(np.uint32)  # the largest bucket since the meter was last out of debt

    def rates_kbit(
        self,
        target_kbit: Ints,
        *,
        burst_kbit: Ints,
        confirmed: ConfirmedMeters,
        epoch_began: bool,
        epoch_s: float,
    ) -> Ints:
        """By row, the rate that each meter should have for these targets and buckets."""
        same_target = target_kbit == self.target_kbit
        in_debt = self._debt_kbit > _DEBT_WORTH_REPAYING * burst_kbit
        half_kbit = (target_kbit + 1) // 2
        repaying_kbit = np.maximum(target_kbit - self._debt_kbit / epoch_s, half_kbit).astype(np.int64)
        new_kbit = np.where(in_debt & ~same_target, repaying_kbit, target_kbit)

        rate_kbit = confirmed.rate_kbit
        # Where one bucket is worth many epochs of the target, only leaving the meter alone pays the debt.
        heavy_debt = self._debt_kbit > _HEAVY_DEBT * np.maximum(burst_kbit, self._peak_burst_kbit)
        left_alone = heavy_debt & (rate_kbit <= _REPAYING_RATE * target_kbit)
        if not epoch_began:
            # A meter that was written lower stays so for the rest of its epoch.
            left_alone |= same_target & (rate_kbit < target_kbit)
        return np.where(left_alone & (rate_kbit > 0), rate_kbit, new_kbit)

    def set_targets(self, target_kbit: Ints) -> None:
        """From now on, traffic is set against these targets."""
        self.target_kbit[:] = target_kbit

    def charge(
        self, passed_kbit: Floats, elapsed_s: float, *, known: Bools, confirmed: ConfirmedMeters
    ) -> None:
        """Set what each meter has passed against its target. Where that is not `known`, the debt stays."""
        # What a switch adds or takes by rounding the rate is not the sender's doing.
        rounding_kbit = confirmed.listed_rate_kbit - confirmed.rate_kbit
        due_kbit = (self.target_kbit + rounding_kbit) * elapsed_s
        debt_kbit = self._debt_kbit + passed_kbit - due_kbit * (1 + _FORGIVEN)
        full_credit_kbit = -confirmed.burst_kbit
        self._debt_kbit[:] = np.where(known, np.maximum(debt_kbit, full_credit_kbit), self._debt_kbit)

    def written(self, rows: Ints, burst_kbit: Ints, *, added: Bools) -> None:
        """The switch has taken these meters. One that was `added` starts with its full bucket as credit."""
        debt_kbit = np.where(added, -burst_kbit, self._debt_kbit[rows])
        earlier_peak_kbit = np.where(debt_kbit > 0, self._peak_burst_kbit[rows], 0)
        self._debt_kbit[rows] = debt_kbit
        self._peak_burst_kbit[rows] = np.maximum(burst_kbit, earlier_peak_kbit)

    def start_afresh(self, rows: Ints, burst_kbit: Ints) -> None:
        """For meters that another has written: what they let through meanwhile is not the senders' debt."""
        self._debt_kbit[rows] = -burst_kbit
        self.target_kbit[rows] = 0
