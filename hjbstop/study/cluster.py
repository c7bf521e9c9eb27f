"""Running levels on a dask.distributed cluster."""

import logging
import math
import pickle
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from hjbstop.base import machine
from hjbstop.base.errors import InputError, RunError, log
from hjbstop.base.text import quoted
from hjbstop.base.threads import thread_count, using_threads
from hjbstop.study.executor import Executor, Progress
from hjbstop.study.plan import Needs, estimate
from hjbstop.study.task import Failed, Finished, Task, code_version

CONNECT_SECONDS = 4


def _on_worker(pickled_task: bytes, version: str, threads: int) -> Finished | Failed:
    if version != code_version():
        return Failed(f"a worker has hjbstop {code_version()}, but this is {version}; install the same on both")
    task: Task = pickle.loads(pickled_task)  # not before the versions agree, and never on the scheduler
    case = task.case
    try:
        estimate(case.problem, case.options, task.n, case.steps[task.index], len(task.save_times)).require_memory(
            task.n
        )
    except InputError as error:
        return Failed(f"on a worker: {error}")
    with using_threads(threads):
        return task.run()


@contextmanager
def cluster_executor(address: str, threads: int | None) -> Iterator[Executor]:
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
            workers = max(thread_count() // (threads or 1), 1)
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
        yield lambda tasks, progress: _gather(client, tasks, progress, threads or 1, memory)


def _gather(
    client: Any, tasks: Sequence[tuple[Task, Needs]], progress: Progress, threads: int, memory: float
) -> Iterator[tuple[Task, Finished | Failed]]:
    import distributed

    if tasks and not client.nthreads():
        log.warning("the scheduler has no workers yet; waiting for some")
    waiting = sorted(tasks, key=lambda pair: -pair[1].seconds)
    running: dict[Any, tuple[Task, Needs]] = {}
    futures = distributed.as_completed(loop=client.loop)
    while waiting or running:
        for task, needs in list(waiting):
            if not running or needs.memory + sum(other.memory for _, other in running.values()) <= memory:
                waiting.remove((task, needs))
                arguments = pickle.dumps(task), code_version(), threads
                futures.add(future := client.submit(_on_worker, *arguments, pure=False, priority=needs.seconds))
                running[future] = task, needs
        task, _ = running.pop(future := next(futures))
        try:
            outcome = future.result()
        except distributed.KilledWorker:
            outcome = Failed("every worker that took this level died; it may need more memory than they have")
        except Exception as error:
            if future.cancelled() or client.status != "running":
                raise RunError("the connection to the scheduler was lost; --resume picks up from here") from None
            outcome = Failed(f"on a worker: {type(error).__name__}: {error}")
        progress(task, 1.0)
        yield task, outcome
