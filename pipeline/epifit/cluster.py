"""Tasks on a Dask cluster, whose failures become messages."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

from epifit.checksum import package_hash
from epifit.errors import InputError

CONNECT_SECONDS = 5


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of a scheduler that has a worker, and the same epifit everywhere."""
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
        _check(client, address)
        yield client
    finally:
        client.close()


def _check(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=3 * CONNECT_SECONDS)
    except TimeoutError:
        raise InputError(f"The scheduler at {address} has no worker. Start one with `dask worker {address}`.") from None
    # The scheduler unpickles the tasks too. A version is filed under this machine's source, whoever computed it.
    try:
        hashes = {client.run_on_scheduler(package_hash), *client.run(package_hash).values()}
    except ImportError:
        hashes = set()
    if hashes != {package_hash()}:
        raise InputError(
            f"The scheduler at {address}, or one of its workers, has another epifit than this one, or none. "
            "Install the same on each, and start them again."
        )


def on_cluster(client: Any, work: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
    """The scheduler keeps each task, and hands it to another worker if its own dies."""
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    try:
        futures = [client.submit(partial(work, task), pure=False) for task in tasks][::-1]
        while futures:
            yield futures.pop().result()
    except KilledWorker:
        raise InputError("Several Dask workers died on one task. Give them more memory, and run again.") from None
    except (CancelledError, ClosedClientError, OSError):
        raise InputError("The Dask scheduler was lost. Run again: finished regions are kept.") from None
