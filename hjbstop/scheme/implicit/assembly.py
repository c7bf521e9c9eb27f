"""The generator's rows of one regime, for any method and any controls."""

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.jit import kernel
from hjbstop.base.threads import threaded_map
from hjbstop.expr.tree import TIME
from hjbstop.problem.layers.boundary import BoundaryTimeline
from hjbstop.scheme.rows.choices import Choices, choices_of, joined
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.rows import Contacts


class Assembly:
    """The rows are kept for as long as the controls are the same object, unless the coefficients depend on t."""

    def __init__(self, method: Method) -> None:
        self._method = method
        self._nodes = method.discretisation.unknowns
        self._rows_vary = method.discretisation.problem.rows_use(TIME)
        self._assembled_for: Floats | None = None
        self._choices: Choices
        self.largest_datum = 0.0

    def __call__(
        self, layer: int, controls: Floats, source: tuple[Floats, Floats], stops: int
    ) -> tuple[Choices, Floats]:
        """For controls (A, C) or (A, m, C), and the `source` as an `Expansion` gives it. With the constants (m, K)."""
        is_kept = controls is self._assembled_for and self._choices.killing.shape[1] == len(controls) + stops
        if self._rows_vary or not is_kept:
            self._assemble(layer, controls, stops)
        read_data = self._contacts.weight * self._data.at(layer)
        self.largest_datum = max(self.largest_datum, self._data.sup_norm)
        return self._choices, _constants(*source, len(controls) + stops, len(controls), self._contacts.row, read_data)

    def _assemble(self, layer: int, controls: Floats, stops: int) -> None:
        method = self._method
        t = method.clock.time(layer)

        def build(span: slice) -> tuple[Choices, Contacts]:
            generator = method.generator(self._nodes[span], t, controls if controls.ndim == 2 else controls[:, span])
            choices = choices_of(generator, self._nodes[span], stops)
            size, count = choices.killing.shape
            data = generator.contacts.only(generator.contacts.part >= 0)
            control, node = np.divmod(data.row, size)
            return choices, data._replace(row=(span.start + node) * count + control)

        choices, contacts = zip(*threaded_map(build, slices(len(self._nodes), 2 * method.block)), strict=True)
        self._choices = joined(list(choices))
        self._contacts = at = Contacts(*map(np.concatenate, zip(*contacts, strict=True)))
        # A generator acts on one layer, so its contacts read the time of that layer.
        listed = method.discretisation.controls
        self._data = BoundaryTimeline(method.discretisation.problem.boundary, at.point, at.part, listed, method.clock)
        self._assembled_for = controls


@kernel
def _constants(factors: Floats, basis: Floats, count: int, controls: int, rows: Ints, terms: Floats) -> Floats:
    """The source and what the contacts read, for the first `controls` of the `count` choices: shape (m, count)."""
    constant = np.zeros((basis.shape[2], count))
    for a in range(controls):
        own = a % basis.shape[1]
        for k in range(len(factors)):
            for i in range(len(constant)):
                constant[i, a] += factors[k, own] * basis[k, own, i]
    for contact in range(len(rows)):
        constant[rows[contact] // count, rows[contact] % count] += terms[contact]
    return constant
