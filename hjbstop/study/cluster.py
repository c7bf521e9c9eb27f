"""Running levels on a dask.distributed cluster."""

import logging
import pickle
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any

from hjbstop.base.errors import InputError, RunError, log
from hjbstop.base.text import quoted
from hjbstop.base.threads import thread_count, using_threads
from hjbstop.study.executor import Executor, Progress
from hjbstop.study.plan import estimate
from hjbstop.study.task import Failed, Finished, Task, code_version

CONNECT_SECONDS = 4

_one_at_a_time = threading.Lock()  # numba's fallback thread pool serves one caller only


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
    with _one_at_a_time if threads > 1 else nullcontext(), using_threads(threads):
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
                dashboard_address=None,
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
        yield lambda tasks, progress: _gather(client, tasks, progress, threads or 1)


def _gather(
    client: Any, tasks: Sequence[tuple[Task, float]], progress: Progress, threads: int
) -> Iterator[tuple[Task, Finished | Failed]]:
    import distributed

    if tasks and not client.nthreads():
        log.warning("the scheduler has no workers yet; waiting for some")
    largest_first = sorted(tasks, key=lambda pair: -pair[1])
    running = {
        client.submit(_on_worker, pickle.dumps(task), code_version(), threads, pure=False, priority=-rank): task
        for rank, (task, _) in enumerate(largest_first)
    }
    for future in distributed.as_completed(list(running), loop=client.loop):
        task = running.pop(future)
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
