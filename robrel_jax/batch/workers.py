"""Where chunks are computed: here, or on a Dask cluster."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from robrel_jax.batch.assets import Chunk
from robrel_jax.batch.kernel import Computed, Task, compute_chunk
from robrel_jax.errors import InputError

_CONNECT_SECONDS, _WORKER_SECONDS = 15, 120


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Any, int]]:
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
            yield (lambda *call: client.submit(*call, pure=False)), 2 * sum(client.nthreads().values())
        except (distributed.KilledWorker, CancelledError) as error:
            raise InputError(f"The cluster lost a chunk ({error}). Run the same command again to resume.") from None


@contextmanager
def _here() -> Iterator[tuple[Any, int]]:
    pool = ThreadPoolExecutor(2)
    try:
        yield pool.submit, 2
    finally:
        pool.shutdown(cancel_futures=True)


def computed(
    task: Task, chunks: Iterable[tuple[int, Chunk]], scheduler: str | None
) -> Iterator[tuple[int, Chunk, Computed]]:
    """In order, with only a few chunks under way, so that reading and writing overlap the computing."""
    with _here() if scheduler is None else _cluster(scheduler) as (submit, ahead):
        waiting: deque[tuple[int, Chunk, Any]] = deque()
        compiled = scheduler is not None
        for index, chunk in chunks:
            waiting.append((index, chunk, submit(compute_chunk, task, chunk.numbers)))
            # Here the first chunk goes alone, or each thread would compile the kernel for itself.
            while len(waiting) > ahead * compiled:
                index, chunk, future = waiting.popleft()
                yield index, chunk, future.result()
                compiled = True
        for index, chunk, future in waiting:
            yield index, chunk, future.result()
