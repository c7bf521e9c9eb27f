"""Seeded specs whose value at a probe is known. Probes lie between nodes."""

from pathlib import Path

from benchmarks.known import asked, control, equations, options, traps
from benchmarks.known.draws import Draw, Spec

# With the range of the tolerances' logarithms.
FAMILIES = [
    (options.put, -4, -2),
    (options.digital, -4, -2),
    (equations.smooth, -6, -3),
    (equations.degenerate, -4, -2),
    (equations.disk, -3.5, -2.5),
    (equations.stopped, -3, -2),
    (options.perpetual_put, -5, -2),
    (control.eikonal, -6, -3),
    (options.quiet_call, -4, -2),
    (options.long_call, -3, -1),
    (options.unbounded_call, -4, -2),
    (options.tabled_volatility, -3.5, -2),
    (options.dividends, -3, -2),
    (options.jumping_put, -3, -2),
    (options.exchange, -2.5, -1.5),
    (control.regulator, -5, -2),
    (control.double_integrator, -3, -1.5),
    (control.hopf_lax, -4, -2),
    (control.portfolio, -4, -2),
    (control.saving, -4, -2),
    (control.tabled_speed, -3, -2),
    (control.ruin, -4, -2),
    (traps.thin_layer, -4, -2),
    (traps.growth, -4, -1),
    (traps.pulse, -4, -2),
    (traps.escape, -4, -2),
    (traps.rare_storm, -3, -1),
    (traps.heavy_tail, -3, -2),
    (traps.phase, -3, -1.5),
    (asked.greek, -3, -1.5),
    (asked.implied_volatility, -6, -4),
    (asked.threshold, -3, -1),
    (asked.survival, -5, -3),
    (asked.tail, -5, -3),
    (asked.policy, -5, -3),
    (asked.funding, -4, -2),
]


def seeded(seed: int, folder: Path) -> Spec:
    """Any table that it needs is written into the `folder`."""
    family, low, high = FAMILIES[seed % len(FAMILIES)]
    draw = Draw(seed, folder)
    return family(draw) | {"title": family.__name__, "tolerance": 10 ** draw(low, high)}
