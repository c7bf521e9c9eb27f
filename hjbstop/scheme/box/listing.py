"""Listed controls as a few short lists, each of which is searched by itself.

A product such as {a: [-1, 0, 1], b: [-1, 1]}, whose controls share no term, then costs 3 + 2 trials and not 6.
"""

import math
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.problem.controls.game import Players
from hjbstop.problem.controls.objective import Objective


class Lists(NamedTuple):
    of_column: tuple[tuple[int, ...], ...]  # the lists whose places tell the value of each control
    are_answers: tuple[bool, ...]  # for each list


def listing(controls: Floats, objective: Objective, players: Players) -> tuple[Lists, Ints]:
    """With the row of `controls` (A, C) for each place in each list: an array with an axis for each."""
    columns = set(range(controls.shape[1]))
    parts = [part.columns for part in objective.parts()]
    parts.append(columns.difference(*parts))
    answers = set(players.answers)
    blocks = [sorted(block) for part in parts for block in (part - answers, part & answers) if block]
    places = [_places(controls[:, block]) for block in blocks]
    shape = [int(own.max()) + 1 for own in places]
    if math.prod(shape) == _places(controls).max() + 1:
        rows = np.zeros(shape, np.int64)
        rows[tuple(own[::-1] for own in places)] = np.arange(len(controls))[::-1] if blocks else 0
        of_column = tuple((k,) for column in columns for k, block in enumerate(blocks) if column in block)
        return Lists(of_column, tuple(block[0] in answers for block in blocks)), rows
    if not answers:
        return Lists(((0,),) * len(columns), (False,)), np.arange(len(controls))
    groups = players.groups(controls)
    rows = np.array([np.resize(group, max(map(len, groups))) for group in groups])
    return Lists(tuple((0, 1) if column in answers else (0,) for column in columns), (False, True)), rows


def _places(values: Floats) -> Ints:
    """Of each row among the different ones, in the order in which those first come."""
    known: dict[tuple[float, ...], int] = {}
    return np.array([known.setdefault(tuple(row), len(known)) for row in values.tolist()])
