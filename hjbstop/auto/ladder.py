"""The levels on which a tolerance is sought.

To double n costs 8 to 32 times as much, so the levels are closer than that. Each is a whole multiple of a *unit*, and
so are its cells along each axis and its steps. The meshes are then alike, and the error has a clean expansion in h.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice, takewhile
from typing import Any

import numpy as np

from hjbstop.base import limits
from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.rest import rests_beside_nodes
from hjbstop.problem.survey.sharpness import snaps_to_nodes
from hjbstop.scheme.methods.options import Options

_UNITS = 6, 12, 8, 6, 6, 4, 3  # by the number of refined axes; twice that is about the fewest cells that show a shape
_COARSEST = {1: 25, 2: 8}  # likewise, by the dimension, for levels that double
_COARSEST_IN_SPACE = 4
_MOST_CELLS_TO_A_STEP = 32  # as under the default law
_MOST_NODES = 2**24  # on a line or in a plane; in space the memory runs out first


def unit_for(axes: int) -> int:
    return _UNITS[axes]


def ladder(problem: Problem, options: Options, given: list[Level], has_probes: bool) -> tuple[Options, list[Level]]:
    """With options whose steps grow with the levels.

    They double after any that are `given`; and without probes, since the tolerance is then on one change.
    """
    domain = problem.domain
    axes = sum(not axis.fixed_cells for axis in options.shape) if options.shape else domain.dimension
    axes *= problem.notation.has_coordinates
    first: list[Level]
    later: Iterator[Any]
    if options.method.on_lattice and has_probes and not given:
        unit = unit_for(axes)
        options = replace(options, unit=unit)
        first, later = [], (unit * multiple for multiple in _multiples(axes))
    else:
        refines_a_file = domain.kind == "mesh" and not options.method.on_lattice
        coarsest = 1 if refines_a_file else 2 * options.unit or _COARSEST.get(domain.dimension, _COARSEST_IN_SPACE)
        first = given or [coarsest]
        unit = min(int(np.max(first[0])), _MOST_CELLS_TO_A_STEP)
        later = (np.multiply(first[-1], 2**doublings).tolist() for doublings in count(1))
    # Nested levels could all move a feature of the data to the same node, and so hide that error.
    snaps = snaps_to_nodes(problem, options.stepping.is_explicit, options.shape)
    snaps = snaps or rests_beside_nodes(problem, options.shape)
    levels = list(first)
    finest = _MOST_NODES ** (1 / min(domain.dimension, 2))
    for n in islice(takewhile(lambda n: np.max(n) < 2 * finest, later), limits.LEVELS - len(first)):
        cells = np.add(n, len(levels) if snaps else 0).tolist()
        levels.append(tuple(cells) if isinstance(cells, list) else cells)
    return replace(options, least_step_share=1 / unit), levels


def _multiples(axes: int) -> Iterator[int]:
    """Each level costs two to four times the one before."""
    yield from (2, 3) if axes else (2,)
    for octave in count():
        yield from (2**octave * step for step in ((4,) if not axes else (4, 6) if axes <= 2 else (4, 5, 6)))
