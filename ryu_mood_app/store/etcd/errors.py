"""How a request to etcd can fail, and the faults that `healthz` shows."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

LOG = logging.getLogger(__name__)


class EtcdError(Exception):
    """etcd could not be used. The message says why."""


class Unreachable(EtcdError):
    """No member served the request in time, as during an election."""


class MemberError(Exception):
    """Another member, or this one later, may do better."""


class Misconfigured(MemberError):
    """What is at a member's address will not serve until somebody applies the mend."""

    def __init__(self, cause: str, mend: str) -> None:
        super().__init__(f"{cause}; {mend}")
        self.cause = cause
        self.mend = mend


def none_served(failures: Mapping[str, MemberError]) -> Unreachable:
    """Sums up why each address failed. The mends come last, where `moodctl doctor` looks for them."""
    causes, mends = [], []
    for address, failure in sorted(failures.items()):
        if isinstance(failure, Misconfigured):
            causes.append(f"{address}: {failure.cause}")
            mends.append(failure.mend)
        else:
            causes.append(f"{address}: {failure}")
    detail = "; ".join(causes) or "shutting down"
    if not mends:
        return Unreachable(f"etcd is unreachable or has no quorum ({detail})")
    return Unreachable(f"etcd cannot be used as it is set up ({detail}); {'; '.join(dict.fromkeys(mends))}")


class Faults:
    """The last failure of each background job, logged once and kept until that job succeeds."""

    def __init__(self) -> None:
        self._by_job: dict[str, str] = {}

    @contextmanager
    def noting(self, job: str) -> Iterator[None]:
        """Catches whatever the block raises. `job` completes the sentence "this node cannot ..."."""
        try:
            yield
        except Unreachable:
            pass  # if it lasts, the thread that reads etcd reports it, once for all jobs
        except Exception as error:
            expected = isinstance(error, EtcdError)
            fault = f"this node cannot {job}: {error if expected else repr(error)}"
            if job not in self._by_job:
                LOG.error("%s", fault, exc_info=not expected)
            self._by_job[job] = fault
        else:
            if self._by_job.pop(job, None):
                LOG.info("this node can %s again", job)

    def forget(self, job: str) -> None:
        self._by_job.pop(job, None)

    def current(self) -> list[str]:
        return list(self._by_job.values())
