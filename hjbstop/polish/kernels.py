"""The two passes of differential dynamic programming (Jacobson and Mayne, 1970), for z' = F(z, a, s).

The control is constant on each interval, which is one step of the classical Runge-Kutta method. The derivatives of
that step are exact. Below, w = (z, a) has n + m = W entries, and a `code` is the addresses of a compiled routine.
"""

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import inlined, kernel
from hjbstop.base.pointers import Pointer, call_procedure, floats_at

_REACHES = (0.0, 0.5, 0.5, 1.0)  # of the stages
_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
_INSIDE = 1e-5  # of an interval: its ends are read this far within, since the data may jump there
_KEPT_ROOM = 0.2  # of a control's distance from an end of its range


@inlined
def _evaluate(code: Ints, w: Floats, start: float, width: float, stage: int) -> Pointer:
    """The routine's table: w, then s, and then whatever else it has."""
    table = floats_at(code[1])
    for i in range(len(w)):
        table[i] = w[i]
    table[len(w)] = start + width * (_INSIDE + (1 - 2 * _INSIDE) * _REACHES[stage])
    run(code)
    return table


@inlined
def _step(rates: Ints, z: Floats, w: Floats, start: float, width: float, end: Floats) -> None:
    """`w` has the control, and is overwritten."""
    for i in range(len(z)):
        w[i] = end[i] = z[i]
    for stage in range(4):
        table = _evaluate(rates, w, start, width, stage)
        for i in range(len(z)):
            change = width * table[len(w) + 1 + i]
            end[i] += _WEIGHTS[stage] * change
            w[i] = z[i] + _REACHES[min(stage + 1, 3)] * change


@kernel
def advanced(rates: Ints, states: Floats, controls: Floats, start: float, width: float) -> Floats:
    """Several states (S, n) after one interval, each with its own control (S, m)."""
    n = states.shape[1]
    ends = np.empty(states.shape)
    w = np.empty(n + controls.shape[1])
    for path in range(len(states)):
        for j in range(controls.shape[1]):
            w[n + j] = controls[path, j]
        _step(rates, states[path], w, start, width, ends[path])
    return ends


@kernel
def forward(
    rates: Ints, ticks: Floats, first: Floats, old: Floats, law: Floats, share: float, bounds: Floats
) -> Floats:
    """The rows w (K + 1, W) of a path from the state `first`, near the `old` one.

    Entry j of w changes by law[j, :j] . (the changes of the earlier entries) + share law[j, j].
    """
    n, size = len(first), old.shape[1]
    new = np.zeros(old.shape)
    w = np.empty(size)
    for i in range(n):
        new[0, i] = first[i]
    for k in range(len(ticks) - 1):
        for j in range(n, size):
            change = share * law[k, j - n, j]
            for i in range(j):
                change += law[k, j - n, i] * (new[k, i] - old[k, i])
            change = max(change, (1 - _KEPT_ROOM) * (bounds[0, j - n] - old[k, j]))
            change = min(change, (1 - _KEPT_ROOM) * (bounds[1, j - n] - old[k, j]))
            w[j] = new[k, j] = old[k, j] + change
        _step(rates, new[k, :n], w, ticks[k], ticks[k + 1] - ticks[k], new[k + 1, :n])
    return new


@inlined
def _add_congruent(middle: Floats, outer: Floats, spare: Floats, total: Floats) -> None:
    """total += outer^T middle outer, in the lower triangle."""
    size = len(total)
    for i in range(len(middle)):
        is_used = False
        for j in range(len(middle)):
            if middle[i, j] != 0:
                for column in range(size):
                    spare[column] = (spare[column] if is_used else 0.0) + middle[i, j] * outer[j, column]
                is_used = True
        for row in range(size if is_used else 0):
            for column in range(row + 1):
                total[row, column] += outer[i, row] * spare[column]


@inlined
def _linearise(
    slopes: Ints, w: Floats, start: float, width: float, stages: Floats, jacobians: Floats, by_w: Floats
) -> None:
    """The `stages` (4, W), the `jacobians` (4, n, W) of F there, and `by_w` (5, W, W): the derivatives by w of the
    stages and of the end."""
    n, size = jacobians.shape[1:]
    for stage in range(5):
        for i in range(size):
            stages[min(stage, 3), i] = w[i]
            for j in range(size):
                by_w[stage, i, j] = i == j
    for stage in range(4):
        table = _evaluate(slopes, stages[stage], start, width, stage)
        onward = width * _REACHES[min(stage + 1, 3)]
        for i in range(n):
            if stage < 3:
                stages[stage + 1, i] += onward * table[size + 1 + i]
            for j in range(size):
                jacobians[stage, i, j] = slope = table[size + 1 + n + i * size + j]
                for column in range(size if slope != 0 else 0):
                    change = slope * by_w[stage, j, column]
                    by_w[4, i, column] += width * _WEIGHTS[stage] * change
                    if stage < 3:
                        by_w[stage + 1, i, column] += onward * change


@kernel
def backward(
    slopes: Ints,
    curvature: Ints,
    ticks: Floats,
    path: Floats,
    damping: Floats,
    bends: Floats,
    hessian: Floats,
    costates: Floats,
    law: Floats,
) -> float:
    """The gain that Newton's step expects; or -1 if the model, with its `damping` (K, m), is not convex.

    The `hessian` (n, n) of the cost to go and the last of the `costates` (K + 1, n) come as at the end. They are
    carried to the start, and the `law` is filled. The curvature of F_i is taken bends[i] times.
    """
    n, size = len(hessian), path.shape[1]
    stages, jacobians, by_w = np.empty((4, size)), np.empty((4, n, size)), np.empty((5, size, size))
    model, middle = np.empty((size, size)), np.empty((size, size))
    gradient, spare, adjoints = np.empty(size), np.empty(size), np.empty((4, n))
    gain = 0.0
    for k in range(len(ticks) - 2, -1, -1):
        width = ticks[k + 1] - ticks[k]
        _linearise(slopes, path[k], ticks[k], width, stages, jacobians, by_w)
        for j in range(size):
            gradient[j] = 0.0
            for i in range(n):
                gradient[j] += costates[k + 1, i] * by_w[4, i, j]
            for i in range(size):
                model[j, i] = damping[k, j - n] if i == j >= n else 0.0
        _add_congruent(hessian, by_w[4], spare, model)
        for stage in range(3, -1, -1):
            for i in range(n):
                adjoints[stage, i] = width * _WEIGHTS[stage] * costates[k + 1, i]
                for j in range(n if stage < 3 else 0):
                    later = jacobians[stage + 1, j, i] * adjoints[stage + 1, j]
                    adjoints[stage, i] += width * _REACHES[stage + 1] * later
                floats_at(curvature[1])[size + 1 + i] = bends[i] * adjoints[stage, i]
            table = _evaluate(curvature, stages[stage], ticks[k], width, stage)
            for i in range(size):
                for j in range(i + 1):
                    middle[i, j] = middle[j, i] = table[size + 1 + n + i * (i + 1) // 2 + j]
            _add_congruent(middle, by_w[stage], spare, model)
        for j in range(size - 1, n - 1, -1):  # eliminate the controls, the last one first
            pivot = model[j, j]
            if not 0 < pivot < np.inf:
                return -1.0
            gain += gradient[j] ** 2 / (2 * pivot)
            law[k, j - n, j] = -gradient[j] / pivot
            for i in range(j):
                law[k, j - n, i] = -model[j, i] / pivot
                gradient[i] += law[k, j - n, i] * gradient[j]
                for column in range(i + 1):
                    model[i, column] += law[k, j - n, i] * model[j, column]
        for i in range(n):
            costates[k, i] = gradient[i]
            for j in range(i + 1):
                hessian[i, j] = hessian[j, i] = model[i, j]
    return gain if gain < np.inf else -1.0


@kernel
def run(code: Ints) -> None:
    call_procedure(code[0], (0, 1, code[1], 1, code[2]))
