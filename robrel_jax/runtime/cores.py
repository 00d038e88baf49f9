"""The processor cores that this process may use, and a thread for each."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache


def core_count() -> int:
    """Counts the cores on which this process is allowed to run."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _threads_of(process_id: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(core_count(), "robrel-stage")


def threads() -> ThreadPoolExecutor:
    """Gives the pool of this process. A forked process gets a new one, since threads do not survive a fork."""
    return _threads_of(os.getpid())
