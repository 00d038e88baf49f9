"""Where chunks are computed: here, or on a Dask cluster."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from robrel_jax.arrays import T
from robrel_jax.batch.assets import Chunk
from robrel_jax.batch.kernel import Computed, Task, compute_chunk
from robrel_jax.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS, _WORKER_SECONDS = 15, 120


class ClusterLost(InputError):
    """The cluster stopped answering. The chunks that were finished before are sound."""


class _Pool(NamedTuple):
    submit: Callable[..., Future[Computed]]
    result: Callable[[Future[Computed]], Computed]
    ahead: int  # how many chunks may be under way


def _awaited(client: "Client", future: Future[Computed]) -> Computed:
    """Waits for a chunk for as long as some worker lives. The scheduler itself would wait for a new one for ever."""
    last_seen = time.monotonic()
    while time.monotonic() - last_seen < _WORKER_SECONDS:
        with suppress(TimeoutError):
            return future.result(timeout=1)
        if client.nthreads():
            last_seen = time.monotonic()
    raise ClusterLost(f"The cluster has had no worker for {_WORKER_SECONDS} s.")


@contextmanager
def _cluster(address: str) -> Iterator[_Pool]:
    try:
        import distributed
    except ImportError:
        raise InputError("A scheduler needs Dask. Install robrel-jax with its extra, cluster.") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {address} has no worker. Start one with `dask worker {address}`."
            ) from None
        try:
            # Each task carries all that it needs, so the scheduler can repeat one whose worker has died.
            yield _Pool(
                partial(client.submit, pure=False), partial(_awaited, client), 2 * sum(client.nthreads().values())
            )
        except (distributed.KilledWorker, distributed.client.ClosedClientError, CancelledError, OSError) as error:
            raise ClusterLost(f"The cluster lost a chunk ({error}).") from None


@contextmanager
def _here() -> Iterator[_Pool]:
    pool = ThreadPoolExecutor(2)
    try:
        yield _Pool(pool.submit, Future.result, 2)
    finally:
        pool.shutdown(cancel_futures=True)


def computed(pieces: Iterable[tuple[T, Task, Chunk]], scheduler: str | None) -> Iterator[tuple[T, Chunk, Computed]]:
    """Yields the results in order. A few chunks are under way at once, so reading and writing overlap the computing."""
    with _here() if scheduler is None else _cluster(scheduler) as (submit, result, ahead):
        waiting: deque[tuple[T, Chunk, Future[Computed]]] = deque()
        for label, task, chunk in pieces:
            waiting.append((label, chunk, submit(compute_chunk, task, chunk.numbers)))
            while len(waiting) > ahead:
                label, chunk, future = waiting.popleft()
                yield label, chunk, result(future)
        for label, chunk, future in waiting:
            yield label, chunk, result(future)
