"""The one way to run independent tasks: here, on several cores, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from typing import Any, TypeVar

from epifit.errors import InputError
from epifit.progress import progress
from epifit.threads import one_thread

Task = TypeVar("Task")
Answer = TypeVar("Answer")
CONNECT_SECONDS = 5

# A number of local jobs, or a Dask client.
_pool: ContextVar[Any] = ContextVar("pool", default=1)


@contextmanager
def workers(jobs: int = 1, scheduler: str | None = None) -> Iterator[None]:
    """Say where `each` runs its tasks inside this block."""
    if jobs < 1:
        raise InputError(f"--jobs is {jobs}. Give the number of cores to use, 1 or more.")
    client = _connect(scheduler) if scheduler else None
    outer = _pool.set(client or jobs)
    try:
        yield
    finally:
        _pool.reset(outer)
        if client:
            client.close()


def each(work: Callable[[Task], Answer], tasks: Sequence[Task], description: str) -> Iterator[Answer]:
    """The answers, in the order of the tasks. A task carries all that it needs, so workers share no disk."""
    pool, alone = _pool.get(), partial(_alone, work)
    with progress(description, len(tasks)) as advance:
        if not isinstance(pool, int):
            answers = _on_cluster(pool, alone, tasks)
        elif min(pool, len(tasks)) > 1:
            from joblib import Parallel, delayed

            # By default joblib hands over large arrays as read-only maps, which the compiled solvers refuse.
            cores = Parallel(pool, return_as="generator", batch_size=1, max_nbytes=None)
            answers = cores(delayed(alone)(task) for task in tasks)
        else:
            answers = map(alone, tasks)
        for answer in answers:
            advance(1)
            yield answer


def _alone(work: Callable[[Task], Answer], task: Task) -> Answer:
    context = copy_context()
    context.run(_pool.set, 1)
    with one_thread():
        return context.run(work, task)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install "epifit[cluster]"') from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, or leave out --scheduler."
        ) from None
    try:
        client.wait_for_workers(1, timeout=3 * CONNECT_SECONDS)
    except TimeoutError:
        client.close()
        raise InputError(f"The scheduler at {address} has no worker. Start one with `dask worker {address}`.") from None
    return client


def _on_cluster(client: Any, work: Callable[[Task], Answer], tasks: Sequence[Task]) -> Iterator[Answer]:
    # The scheduler keeps each task, and hands it to another worker if its own dies.
    futures = [client.submit(partial(work, task), pure=False) for task in tasks][::-1]
    while futures:
        yield futures.pop().result()
