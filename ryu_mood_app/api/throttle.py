"""The limit on each caller's request rate."""

from __future__ import annotations

import math
import time
from collections import OrderedDict
from collections.abc import Hashable

from ryu_mood_app.api.replies import Refusal

BURST_S = 20  # a caller may use this many seconds' worth at once
MAX_DELAY_S = 0.02
_MAX_CALLERS = 10_000


class Throttle:
    """A request that is just early waits, so a script that awaits each reply slows. A flood gets 429."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._paid_until: OrderedDict[Hashable, float] = OrderedDict()

    def admit(self, caller: Hashable) -> None:
        now = time.monotonic()
        burst_s = max(BURST_S, 1 / self._rate)
        due = max(self._paid_until.get(caller, -math.inf), now - burst_s) + 1 / self._rate
        if due - now > MAX_DELAY_S:
            raise Refusal(
                429,
                f"more than {self._rate:g} requests a second; slow down, or send demands as one array",
                headers={"Retry-After": str(math.ceil(due - now))},
            )
        self._paid_until[caller] = due
        self._paid_until.move_to_end(caller)
        if len(self._paid_until) > _MAX_CALLERS:
            self._paid_until.popitem(last=False)
        if due > now:
            time.sleep(due - now)
