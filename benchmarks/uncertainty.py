"""Whether the uncertainty covers the error, and whether simulation agrees with the gallery's references."""

import logging
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import hjbstop
from benchmarks.known import FAMILIES, seeded
from benchmarks.measure import ROOT
from hjbstop.answers.probes.point import reads_u
from hjbstop.simulation.cases import simulate_case
from hjbstop.spec.load import load_study

SEEDED = 20 * len(FAMILIES)

# The finest of three tolerances, a factor of three apart; and how well the reference holds for the config's domain.
GALLERY = {
    "aiyagari-equilibrium": (2e-3, 2e-5),
    "american-put": (1e-4, 2e-6),
    "bermudan-put": (3e-4, 1e-5),
    "butterfly": (2e-4, 1e-5),
    "car": (5e-2, 0),
    "congestion": (1e-3, 0),
    "pendulum": (5e-3, 1e-4),
    "transition": (1e-2, 2e-4),
    "cir-bond": (1e-6, 1e-11),
    "dividend-call": (2e-4, 2e-6),
    "double-knock-out": (1e-4, 5e-5),
    "epstein-zin": (1e-4, 0),
    "exchange-rate": (1e-3, 1e-5),
    "exit-time-ball": (2e-2, 0),
    "firm-exit": (1e-4, 1e-6),
    "growth": (1e-3, 0),
    "heston-american": (2e-4, 1e-4),
    "heston-put": (1e-3, 1e-7),
    "huggett": (1e-3, 1e-5),
    "huggett-equilibrium": (1e-4, 1e-6),
    "kou-call": (1e-3, 1e-6),
    "l-shape": (2e-3, 1e-7),
    "lookback-put": (1e-3, 1e-7),
    "merton": (1e-4, 0),
    "merton-consumption": (3e-3, 0),
    "monge-ampere": (3e-4, 0),
    "pursuit": (1e-3, 1e-6),
    "regime-put": (3e-4, 1e-5),
    "regulator": (1e-4, 1e-10),
    "rotating-diffusion": (3e-2, 0),
    "sabr": (2e-4, 1e-5),
    "steering-triangle": (1e-2, 0),
    "three-asset-spread": (5e-2, 1e-7),
    "two-aircraft": (5e-2, 5e-3),
    "two-factor-volatility": (1e-2, 2e-4),
}


def outcomes(spec: Any, **options: Any) -> list[tuple[float, float, bool]]:
    """For each case and probe: the error of `best`, the uncertainty, and whether the tolerance was met."""
    logging.disable(logging.WARNING)
    try:
        table, cases = hjbstop.run(spec, threads=1, **options), load_study(spec).cases
    finally:
        logging.disable(logging.NOTSET)
    return [
        (
            abs(row[f"best({name})"] - probe.reference),
            row[f"uncertainty({name})"],
            case.name not in table.attrs["unmet"],
        )
        for case in cases
        for row in [table[table.case == case.name].iloc[-1]]
        for name, probe in case.probes.items()
        if probe.reference is not None
    ]


def _summary(found: list[tuple[float, float, bool]]) -> str:
    error, uncertainty, met = np.array(found).T
    told = np.isfinite(uncertainty)
    ratio = (uncertainty[told] + 1e-300) / (error[told] + 1e-300)
    return (
        f"{len(found)} answers, {met.sum():.0f} within their tolerance, {told.sum()} with an uncertainty; "
        f"it covers the error in {(ratio >= 1).sum()}, is over ten times it in {(ratio > 10).sum()}, "
        f"and {np.median(ratio):.1f} times it in the median; the largest error is {1 / ratio.min():.2f} of it"
    )


def _seeded_outcome(seed: int) -> tuple[float, float, bool]:
    with tempfile.TemporaryDirectory() as folder:
        return outcomes(seeded(seed, Path(folder)), max_seconds=10)[0]


def seeded_uncertainty() -> Iterator[str]:
    with ProcessPoolExecutor(2) as pool:
        yield f"Seeded problems: {_summary(list(pool.map(_seeded_outcome, range(SEEDED))))}"


def _gallery_outcomes(name: str) -> list[tuple[float, float, bool]]:
    """From the default levels. An error that the reference itself may account for counts as covered."""
    tolerance, slack = GALLERY[name]
    runs = (
        outcomes(ROOT / f"configs/{name}.yaml", settings={"mesh": None}, tolerance=tolerance * k, max_seconds=60)
        for k in (1, 3, 9)
    )
    return [
        (error if error <= doubt else max(error - slack, doubt), doubt, met)
        for run in runs
        for error, doubt, met in run
    ]


def gallery_uncertainty() -> Iterator[str]:
    every = []
    with ProcessPoolExecutor(2) as pool:
        for name, found in zip(GALLERY, pool.map(_gallery_outcomes, GALLERY), strict=True):
            every += found
            yield f"{name}: " + ", ".join(
                f"{error:.1e} in {doubt:.1e}{'' if met else ' (unmet)'}" for error, doubt, met in found
            )
    yield f"Gallery: {_summary(every)}"


def _simulated(name: str) -> list[str]:
    logging.disable(logging.WARNING)
    study = load_study(ROOT / f"configs/{name}.yaml")
    return [
        f"{name} {case.name} {row['probe']}: mean - reference = {row['mean'] - reference:.1e}, "
        f"standard error {row['standard_error']:.1e}, u - reference = {row['u'] - reference:.1e}"
        for case in study.cases
        if any(reads_u(probe) and probe.reference is not None for probe in case.probes.values())
        for row in simulate_case(case, 4000, 0)
        if (reference := case.probes[row["probe"]].reference) is not None
    ]


def simulation() -> Iterator[str]:
    with ProcessPoolExecutor(2) as pool:
        for lines in pool.map(_simulated, GALLERY):
            yield from lines
