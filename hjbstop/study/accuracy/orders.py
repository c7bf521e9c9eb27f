"""Observed orders of each norm and each probe, and the order that the paper's theorem guarantees."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from hjbstop.results.table import Row
from hjbstop.solution.norms import errors_against
from hjbstop.solution.snapshots import Snapshots
from hjbstop.spec.case import Case
from hjbstop.study.accuracy.uncertainty import ROUNDING, fitted_order
from hjbstop.study.plan import inconsistency, step_exponent

_SIMPLE = 20  # the largest denominator of an exponent that is written as a fraction
_EXACT = 1e-4


def widths(rows: Sequence[Row]) -> list[float]:
    """What an order is in: h, or dt if the mesh stays the same."""
    is_in_time = len({row["h"] for row in rows}) == 1
    return [row["dt"] or row["h"] if is_in_time else row["h"] for row in rows]


def order_between(pairs: Sequence[tuple[float, float | None]]) -> float | None:
    """Of two pairs (h, error)."""
    (coarse_h, coarse), (fine_h, fine) = pairs
    if not (coarse and fine and coarse_h != fine_h and math.isfinite(coarse + fine)):
        return None
    return math.log(coarse / fine) / math.log(coarse_h / fine_h)


def order_of(rows: Sequence[Row], column: str, rounding: float = 0.0) -> float | None:
    """Of the errors in that column of the last two rows."""
    errors = [row.get(column) or 0.0 for row in rows[-2:]]
    if len(errors) < 2 or min(errors) <= rounding:
        return None
    return order_between(list(zip(widths(rows[-2:]), errors, strict=True)))


def order_of_a_probe(rows: Sequence[Row], name: str) -> float | None:
    """From its errors, if it has a reference; or else from its last three values."""
    values = [row[f"u({name})"] for row in rows[-3:]]
    rounding = ROUNDING * abs(values[-1])
    if f"error({name})" in rows[-1]:
        return order_of(rows, f"error({name})", rounding)
    sizes = widths(rows[-3:])
    if len(set(sizes)) < 3 or not all(map(math.isfinite, values)) or abs(values[2] - values[1]) <= rounding:
        return None
    return fitted_order(sizes, values)


def enter_errors(rows: Sequence[Row], errors: Mapping[str, float], size: float) -> None:
    """Into the last row, by what stands in the brackets of their columns, and each with its order."""
    for label, error in errors.items():
        suffix = "" if label == "max" else f"({label})"
        rows[-1][f"error{suffix}"] = error
        rows[-1][f"order{suffix}"] = order_of(rows, f"error{suffix}", ROUNDING / 10 * size)


def against_finest(case: Case, rows: Sequence[Row], solution_of: Callable[[int], Snapshots], size: float) -> list[Row]:
    """The rows of the finished levels. The finest has no error."""
    finest = solution_of(len(rows) - 1)
    found: list[Row] = []
    for k, row in enumerate(rows):
        found.append(row | {"order": None})
        if k < len(rows) - 1:
            enter_errors(found, errors_against(case.norms, solution_of(k), finest), size)
    return found


class Law(NamedTuple):
    """dt ~ h^q."""

    q: float
    is_fitted: bool  # to a list of steps, whose counts are rounded

    @property
    def rates(self) -> tuple[float, float]:
        """Of the two one-sided errors, by the paper's theorem: the better one first."""
        q = self.q
        return min(q / 4, 1 - q / 2), min(q / 10, (2 - q) / 4)

    def text(self, rate: Callable[["Law"], float] = lambda law: law.q) -> str:
        """A fraction only if the law is known exactly."""
        simple = Fraction(self.q).limit_denominator(_SIMPLE)
        if self.is_fitted or abs(simple - self.q) > _EXACT:
            return f"about {rate(self):.2f}"
        return str(Fraction(rate(self._replace(q=float(simple)))).limit_denominator(10 * _SIMPLE))


def law_of(case: Case) -> Law | None:
    """None if the steps show no law."""
    q = step_exponent(case)
    return None if q is None else Law(q, isinstance(case.steps[-1], int))


def is_covered(case: Case) -> bool:
    return case.options.method.name == "stopped" and not (case.options.caveat or case.problem.extensions)


def guaranteed_order(case: Case, rows: Sequence[Row]) -> str | None:
    """In words, beside the last observed one."""
    observed = [row["order"] for row in rows if row.get("order") is not None]
    if not (observed and is_covered(case)) or inconsistency(case) or not (law := law_of(case)):
        return None
    rate = law.text(lambda own: min(own.rates))
    return f"the theorem's order is {rate}, for dt ~ h^({law.text()}); the last observed is {observed[-1]:.2f}"
