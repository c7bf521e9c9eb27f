"""What runs levels, and the one that does so in this process."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from hjbstop.spec.case import Case
from hjbstop.study.deadline import Deadline
from hjbstop.study.plan import Needs
from hjbstop.study.task import Ending, Finished, Task

Planned = Sequence[tuple[Task, Needs]]
# Hears which task is running, and the share of the work that is done.
Progress = Callable[[Task, float], None]
# Runs the tasks, and yields them as they end. It may tell how far one has got.
Executor = Callable[[Planned, Progress, Deadline], Iterator[tuple[Task, Ending]]]


def unwatched(task: Task, share: float) -> None:
    """Progress that nobody hears."""


def in_this_process(tasks: Planned, progress: Progress, deadline: Deadline) -> Iterator[tuple[Task, Ending]]:
    """One after another. A case stops at its first level that does not finish."""
    stopped: set[Case] = set()
    for task, _ in tasks:
        if task.case not in stopped:
            ending = task.run(deadline, partial(progress, task))
            if not isinstance(ending, Finished):
                stopped.add(task.case)
            yield task, ending
