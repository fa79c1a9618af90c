"""Tasks on a Dask cluster, whose failures become messages."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from epifit.errors import InputError
from epifit.messages import tr
from epifit.runtime.checksum import package_hash

CONNECT_SECONDS = 5


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of a scheduler that has a worker."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(tr("run.needs_dask")) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(tr("run.no_scheduler", address=address)) from None
    # Dask would print a lost scheduler as a page of tracebacks, above our one line.
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True
    try:
        _wait_for_a_worker(client, 3 * CONNECT_SECONDS)
        yield client
    finally:
        client.close()
        log.disabled = was_disabled


def on_cluster(client: Any, work: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
    """The scheduler keeps each task, and hands it to another worker if its own dies."""
    from cloudpickle import dumps
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    # A version is filed under this machine's source, whoever computed it, and a worker may join at any time. So each
    # task checks its worker. A nested function travels whole, and so runs even where there is no epifit.
    def epifit_task(ours: str, packed: bytes) -> list[Any]:
        import pickle

        try:
            from epifit.runtime import checksum
        except ImportError:
            return []
        if checksum.package_hash() != ours:
            return []
        work, task = pickle.loads(packed)
        return [work(task)]

    try:
        # Answers are fetched in order, so one that is finished out of turn would wait in its worker's memory.
        futures = [
            client.submit(epifit_task, package_hash(), dumps((work, task)), pure=False, priority=-number)
            for number, task in enumerate(tasks)
        ][::-1]
        while futures:
            if not (answer := _result(client, futures.pop())):
                raise InputError(tr("run.other_epifit"))
            yield answer[0]
    except KilledWorker:
        raise InputError(tr("run.workers_died")) from None
    except (CancelledError, ClosedClientError, OSError):
        raise InputError(tr("run.scheduler_lost")) from None


def _result(client: Any, future: Any) -> Any:
    """Dask would wait for ever once the last worker is gone."""
    while not future.done():
        with suppress(TimeoutError):
            return future.result(timeout=CONNECT_SECONDS)
        _wait_for_a_worker(client, 12 * CONNECT_SECONDS)
    return future.result()


def _wait_for_a_worker(client: Any, seconds: float) -> None:
    if client.status != "running":
        raise ConnectionError
    address = client.scheduler.address
    try:
        client.wait_for_workers(1, timeout=seconds)
    except TimeoutError:
        raise InputError(tr("run.no_worker", address=address)) from None
