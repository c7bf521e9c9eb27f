"""Saying once what many cases of a study have to say."""

import re
from collections.abc import Iterable, Sequence

_NAMED_CASES = 3  # more are only counted
_FEWEST_TO_SUM_UP = 3  # two lines are as quick to read as their summary
_NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")


def once_each(lines: Iterable[tuple[str, str]]) -> list[str]:
    """From pairs of a case and a line. Of lines that differ only in their case and their figures, the first stays."""
    alike: dict[str, list[tuple[str, str]]] = {}
    for case, line in lines:
        alike.setdefault(_wording(case, line), []).append((case, line))
    return [line for group in alike.values() for line in _summed_up(group)]


def _wording(case: str, line: str) -> str:
    if case:
        line = re.sub(rf"(?<!\w){re.escape(case)}(?!\w)", "", line)
    return _NUMBER.sub("", line)


def _summed_up(group: Sequence[tuple[str, str]]) -> list[str]:
    """The first case keeps all its lines, which may be about different things."""
    first, *others = dict.fromkeys(case for case, _ in group)
    distinct = list(dict.fromkeys(line for _, line in group))
    own = list(dict.fromkeys(line for case, line in group if case == first))
    if 1 + len(others) < _FEWEST_TO_SUM_UP or own == distinct:
        return distinct
    unnamed = len(others) - _NAMED_CASES
    names = " / ".join(others[:_NAMED_CASES]) + f" and {unnamed} more" * (unnamed > 0)
    return [f"{line} (likewise {names})" for line in own]
