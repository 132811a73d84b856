"""A full disk without root."""

import resource
from contextlib import contextmanager


@contextmanager
def full_disk(at=1024):
    """The kernel refuses this process's writes beyond byte `at` of any file, after writing what fits."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (at, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
