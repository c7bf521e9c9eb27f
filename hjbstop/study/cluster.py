"""Running levels on a dask.distributed cluster."""

import logging
import math
import pickle
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

from hjbstop.base import machine
from hjbstop.base.errors import InputError, RunError, log
from hjbstop.base.text import quoted
from hjbstop.base.threads import thread_count, using_threads
from hjbstop.gpu.card import gpu_count
from hjbstop.study.deadline import Deadline
from hjbstop.study.executor import Executor, Planned, Progress
from hjbstop.study.plan import Needs
from hjbstop.study.task import CutShort, Ending, Failed, Task, code_version

CONNECT_SECONDS = 4
_ANSWER_SECONDS = 1.0  # for a level that ended just in time to reach us
_POLL_SECONDS = 0.01


def _on_worker(pickled: bytes, version: str, threads: int, ordinals: dict[str, int]) -> Ending:
    """`ordinals` count the workers of each machine, so that each takes another of its GPUs."""
    if version != code_version():
        cause = f"a worker has hjbstop {code_version()}, but this is {version}; install the same on both"
        return Failed(RunError(cause))
    task: Task
    task, deadline = pickle.loads(pickled)  # not before the versions agree, and never on the scheduler
    if task.gpu is not None:
        import distributed

        task = replace(task, gpu=ordinals.get(distributed.get_worker().address, 0))
    try:
        task.require_memory(task.needs())
    except InputError as error:
        return Failed(RunError(f"on a worker: {error}"))
    with using_threads(threads):
        return task.run(deadline)


@contextmanager
def cluster_executor(address: str, threads: int | None, device: str = "cpu") -> Iterator[Executor]:
    """Connect to the scheduler at `address`, or start one if it is `local`. Each level gets `threads` threads."""
    try:
        import distributed
    except ImportError:
        raise InputError("this needs the extra `cluster`: pip install '.[cluster]' in hjbstop's folder, or "
                         "pip install 'dask[distributed]'", place="--scheduler") from None  # fmt: skip
    with ExitStack() as stack:
        target: Any = address
        chatter = logging.getLogger("distributed.client")  # it logs a traceback for what is reported below
        stack.callback(chatter.setLevel, chatter.level)
        chatter.setLevel(logging.CRITICAL + 1)
        if address == "local":
            workers = gpu_count() if device == "gpu" else max(thread_count() // (threads or 1), 1)
            target = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",  # with None, the scheduler still takes port 8787
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(target)
        try:
            client = stack.enter_context(distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False))
        except (ValueError, TypeError) as error:
            raise InputError(f"{quoted(address)} is not an address: {error}", place="--scheduler") from None
        except OSError:
            raise RunError(f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} s") from None
        memory = machine.memory() if address == "local" else math.inf  # which all local workers share
        yield partial(_gather, client, threads or 1, memory)


def _gather(
    client: Any, threads: int, memory: float, tasks: Planned, progress: Progress, deadline: Deadline
) -> Iterator[tuple[Task, Ending]]:
    """The longest first, and no more at once than fit in `memory`. Under a time limit, the coarse levels come first."""
    import distributed

    if tasks and not client.nthreads():
        log.warning("the scheduler has no workers yet; waiting for some")
    urgency = 1 if math.isinf(deadline.seconds) else -1
    waiting = sorted(tasks, key=lambda pair: -urgency * pair[1].seconds)
    running: dict[Any, tuple[Task, Needs]] = {}
    futures = distributed.as_completed(loop=client.loop)
    while waiting or running:
        for task, needs in list(waiting):
            if not running or needs.memory + sum(other.memory for _, other in running.values()) <= memory:
                waiting.remove((task, needs))
                arguments = pickle.dumps((task, deadline)), code_version(), threads, ordinals_of(client.nthreads())
                future = client.submit(_on_worker, *arguments, pure=False, priority=urgency * needs.seconds)
                futures.add(future)
                running[future] = task, needs
        if not _one_ends_in_time(futures, deadline):
            client.cancel(list(running))
            yield from ((task, CutShort()) for task, _ in (*running.values(), *waiting))
            return
        future = next(futures)
        task, _ = running.pop(future)
        progress(task, 1.0)
        yield task, _ending_of(client, future)


def ordinals_of(addresses: Iterable[str]) -> dict[str, int]:
    """Of workers such as tcp://10.0.0.7:40123, among those of their machine."""
    machines = groupby(sorted(addresses), lambda address: address.rpartition(":")[0])
    return {address: k for _, own in machines for k, address in enumerate(own)}


def _one_ends_in_time(futures: Any, deadline: Deadline) -> bool:
    """Workers stop by themselves at the deadline. This is for one that cannot, and for a cluster with none."""
    while math.isfinite(deadline.seconds) and not futures.has_ready():
        if deadline.left < -_ANSWER_SECONDS:
            return False
        time.sleep(_POLL_SECONDS)
    return True


def _ending_of(client: Any, future: Any) -> Ending:
    import distributed

    try:
        return future.result()
    except distributed.KilledWorker:
        return Failed(RunError("every worker that took this level died; it may need more memory than they have"))
    except Exception as error:
        if future.cancelled() or client.status != "running":
            raise RunError("the connection to the scheduler was lost; --resume picks up from here") from None
        return Failed(RunError(f"on a worker: {type(error).__name__}: {error}"))
