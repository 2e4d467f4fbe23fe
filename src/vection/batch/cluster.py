"""Handing a batch's jobs to Dask, and hearing how each went."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from os.path import realpath
from queue import Empty, SimpleQueue
from uuid import uuid4

from dask.system import CPU_COUNT
from distributed import Client, Event, Future, KilledWorker, LocalCluster

from vection.batch.attempt import Job, attempt, explain
from vection.batch.row import Row
from vection.data.errors import VectionError

CONNECT_S = 10
POLL_S = 0.2
LOOPBACK = "127.0.0.1"


@contextmanager
def connect(scheduler: str | None, workers: int | None) -> Iterator[Client]:
    """To `scheduler`, or else to a cluster in this process that tracks `workers` recordings at a time."""
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # the rows tell of a lost scheduler
    with ExitStack() as stack:
        address = scheduler or stack.enter_context(
            LocalCluster(
                host=LOOPBACK,
                protocol="tcp",
                processes=False,  # each attempt starts its own
                n_workers=1,
                threads_per_worker=workers or CPU_COUNT,
                memory_limit=0,
                dashboard_address=None,
                # Even without a dashboard it serves HTTP, by default on every interface.
                scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
                silence_logs=logging.ERROR,
            )
        )
        try:
            client = Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise VectionError(
                f"Cannot reach a Dask scheduler at {scheduler} ({error}). "
                "Give the address that `dask scheduler` printed, such as tcp://head:8786."
            ) from None
        stack.callback(client.close)
        yield client


def track_all(client: Client, jobs: Sequence[Job], is_interrupted: Callable[[], bool]) -> Iterator[Row]:
    """A row for each job, as it ends. The job of a worker that dies goes to another, as often as Dask allows.

    Once interrupted, those under way write what they have, and those that have not begun give no row.
    """
    batch, ended, stopping = f"vection-{uuid4().hex}", SimpleQueue[Future[Row]](), False
    keys = [f"{batch}-{number}" for number in range(len(jobs))]
    futures = client.map(_attempt, jobs, key=keys, batch=batch)
    pending = dict(zip(futures, jobs, strict=True))
    for future in futures:
        future.add_done_callback(ended.put)
    while pending:
        if is_interrupted() and not stopping:
            stopping = True
            Event(batch, client).set()
            begun = {key for keys in client.processing().values() for key in keys}
            client.cancel([future for future in pending if not future.done() and future.key not in begun])
        with suppress(Empty):
            future = ended.get(timeout=POLL_S)
            job = pending.pop(future)
            if not (stopping and future.cancelled()):
                yield _row(job, future)


def _attempt(job: Job, batch: str) -> Row:
    return attempt(job, Event(batch).is_set)


def _row(job: Job, future: Future[Row]) -> Row:
    try:
        return future.result()
    except KilledWorker:
        message = "Each worker that tried it died."
    except CancelledError:
        message = "The connection to the scheduler was lost."
    except Exception as error:
        message = explain(error)
    return Row(job.name, "failed", realpath(job.input), message=message)
