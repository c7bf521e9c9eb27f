"""Hypotheses on the cubature, the coefficients and the data."""

import numpy as np

from hjbstop.base.errors import InputError
from hjbstop.checks.sample import STATIONARY, Sample, Worst, figure
from hjbstop.results.finding import Finding, unchecked, verdict
from hjbstop.scheme.paper.cubature import MOMENT_TOLERANCE, Cubature


def cubature_moments(cubature: Cubature) -> Finding:
    mass, moment = cubature.defects
    holds = max(mass, moment) <= MOMENT_TOLERANCE and cubature.masses.min() > 0
    detail = f"{len(cubature.masses)} pairs; the defect is {mass:.2g} in the mass and {moment:.2g} in the second moment"
    return verdict("cubature moments", holds, detail, fatal=True)


def discount_sign(sample: Sample) -> Finding:
    worst = sample.largest(-sample.problem.discount.node, sample.closure, sample.times)
    detail = f"the least discount is {figure(worst._replace(value=-worst.value))}"
    return verdict(
        "discount >= 0",
        worst.value <= 0,
        detail,
        "the scheme solves for exp(-lambda (T - t)) u, and stays monotone",
    )


def diffusion_rank(sample: Sample, refusal: InputError | None) -> Finding:
    """Any rank will do, unless the method gave the `refusal`."""
    name = "rank of the diffusion"
    problem = sample.problem
    if refusal:
        return verdict(name, False, refusal.cause, fatal=True)
    ranks = set()
    least = Worst(np.inf, "")
    for t in sample.times[:-1:3]:
        sigma = problem.coefficients(t, sample.inside, sample.controls).sigma
        eigenvalues = np.linalg.eigvalsh(np.einsum("ikam,jkam->amij", sigma, sigma))
        eigenvalues[eigenvalues <= 1e-13 * eigenvalues[..., -1:]] = 0
        ranks |= set(np.unique((eigenvalues > 0).sum(axis=-1)).tolist())
        control, point = np.unravel_index(eigenvalues[..., 0].argmin(), eigenvalues.shape[:2])
        if (value := eigenvalues[control, point, 0]) < least.value:
            least = Worst(value, problem.notation.describe(t, sample.inside[point], sample.controls[control]))
    rank = f"{min(ranks)}" if len(ranks) == 1 else f"{min(ranks)} to {max(ranks)}"
    detail = (
        f"rank {rank} of {problem.domain.dimension}, and the theorem allows any; the least eigenvalue of sigma sigma^T"
    )
    return verdict(name, True, f"{detail} is {least.value:.4g} at {least.place}")


def data_agree(sample: Sample) -> Finding:
    name = "terminal = lateral data"
    if sample.problem.is_stationary:
        return unchecked(name, STATIONARY)
    if not len(sample.edge):
        return unchecked(name, "the domain has no boundary with Dirichlet data")
    worst = sample.lateral_mismatch(sample.problem.terminal.node, sample.times[-1:])
    detail = f"on the boundary at T they differ by {figure(worst)}"
    return verdict(name, worst.value <= 1e-9 * sample.data_size, detail, "expect a lower order near this corner")
