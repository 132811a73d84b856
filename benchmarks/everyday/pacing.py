"""What the two ends of the traffic share: their timetable, their threads and their clock."""

from __future__ import annotations

import sys
import threading
import time
from pathlib import Path
from typing import Callable

import msgspec

from benchmarks.everyday.workloads import Timetable


def read_timetable() -> Timetable:
    """From the file that the command line names first."""
    return msgspec.json.decode(Path(sys.argv[1]).read_bytes(), type=Timetable)


def in_background(work: Callable[..., object], *arguments: object) -> None:
    """The thread ends with the process, so a stalled connection cannot make a run longer."""
    threading.Thread(target=work, args=arguments, daemon=True).start()


def sleep_until(moment: float) -> None:
    time.sleep(max(0.0, moment - time.time()))
