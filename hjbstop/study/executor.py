"""What runs levels, and the one that does so in this process."""

from collections.abc import Callable, Iterator, Sequence

from hjbstop.spec.case import Case
from hjbstop.study.plan import Needs
from hjbstop.study.task import Failed, Finished, Task

# Hears which task is running, and the share of the whole run that is done.
Progress = Callable[[Task, float], None]
# Runs the tasks, each given with its needs, and yields them as they end. It may tell how far one has got.
Executor = Callable[[Sequence[tuple[Task, Needs]], Progress], Iterator[tuple[Task, Finished | Failed]]]


def in_this_process(
    tasks: Sequence[tuple[Task, Needs]], progress: Progress
) -> Iterator[tuple[Task, Finished | Failed]]:
    """One after another. A case stops at its first failure."""
    failed: set[Case] = set()
    for task, _ in tasks:
        if task.case not in failed:
            progress(task, 0.0)
            outcome = task.run(lambda share: progress(task, share))  # noqa: B023
            if isinstance(outcome, Failed):
                failed.add(task.case)
            yield task, outcome
