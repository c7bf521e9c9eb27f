"""The time step over stored rows."""

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import kernel, prange, threaded_kernel

# Shared by this kernel and the stencil's:
State = tuple[Floats, Floats, Ints, float]  # the later layer, the new one, the best controls; +1 for inf, -1 for sup
Source = tuple[Floats, Floats, Ints]  # factors (K,), basis (K, A', columns), and the node of each column

# The source column of each node, index, weight, tau, and for each contact its row and its weight times its datum.
Table = tuple[Ints, Ints, Floats, Floats, Ints, Floats]


@kernel
def advance_rows(state: State, source: Source, table: Table, first: int, last: int) -> None:
    """new[i] = opt_a S^a[old] for the nodes first to last of the table. The first best control wins."""
    old, new, policy, sign = state
    factors, basis, nodes = source
    columns, index, weight, tau, contact_row, contact_term = table
    _, controls, width = index.shape
    per_control = 1 if basis.shape[1] > 1 else 0
    contact, end = 0, len(contact_row)
    while contact < end:
        middle = (contact + end) // 2
        contact, end = (middle + 1, end) if contact_row[middle] < first * controls else (contact, middle)
    next_row = contact_row[contact] if contact < len(contact_row) else -1
    for i in range(np.uint64(first), np.uint64(last)):
        column = np.uint64(columns[i])
        best, choice = np.inf, 0
        for a in range(controls):
            f = 0.0
            for k in range(len(factors)):
                f += factors[k] * basis[k, np.uint64(a * per_control), column]
            even, odd = tau[i, a] * f, 0.0
            for w in range(np.uint64(width // 2)):
                w0 = w + w
                w1 = w0 + np.uint64(1)
                even += weight[i, a, w0] * old[index[i, a, w0]]
                odd += weight[i, a, w1] * old[index[i, a, w1]]
            if width % 2:
                odd += weight[i, a, width - 1] * old[index[i, a, width - 1]]
            while next_row == np.int64(i) * controls + a:
                odd += contact_term[contact]
                contact += 1
                next_row = contact_row[contact] if contact < len(contact_row) else -1
            value = sign * (even + odd)
            choice = a if value < best else choice
            best = min(value, best)
        node = np.uint64(nodes[column])
        new[node] = sign * best
        if len(policy):
            policy[node] = choice


@threaded_kernel
def advance_rows_threaded(state: State, source: Source, table: Table, threads: int) -> None:
    count = len(table[0])
    for share in prange(threads):
        advance_rows(state, source, table, count * np.int64(share) // threads, count * np.int64(share + 1) // threads)
