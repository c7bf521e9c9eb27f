"""The mesh hypotheses (G1)-(G4)."""

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.geometry.meshes.triangulation import Triangulation
from hjbstop.geometry.simplices.topology import boundary_facets, faces, longest_edges, signed_volumes
from hjbstop.problem.field import Notation
from hjbstop.results.finding import Finding, unchecked, verdict

NAMES = ("(G1) boundary nodes", "(G2) boundary faces", "(G3) conforming cells", "(G4) interpolation")
_UNPROVEN = "the scheme is still monotone, but the theorem's rate is not proven"


def mesh_findings(mesh: Mesh, ends: Floats, notation: Notation) -> list[Finding]:
    """`ends` (m, N) are the points inside at which the scheme interpolates."""
    if not isinstance(mesh, Triangulation):
        reason = "it is stated for simplices, and a box has multilinear cells"
        return [*(unchecked(name, reason) for name in NAMES[:3]), _interpolation(mesh, ends, 0.0, notation)]

    def near(cell: int) -> str:
        return notation.describe(None, mesh.points[mesh.cells[cell]].mean(axis=0))

    facets, owners = boundary_facets(mesh.cells)
    astray = np.isin(np.arange(len(mesh.points)), facets) != (mesh.part >= 0)
    astray |= ~mesh.domain.contains(mesh.points)
    first = f", the first at {notation.describe(None, mesh.points[astray.argmax()])}" if astray.any() else ""
    detail = f"{astray.sum()} nodes are outside, or on only one of the mesh's boundary and the true one{first}"
    findings = [verdict(NAMES[0], not astray.any(), detail, _UNPROVEN)]

    counts = np.bincount(owners, minlength=len(mesh.cells))
    first = f", the first near {near(int(counts.argmax()))}" if counts.max() > 1 else ""
    detail = f"{(counts > 1).sum()} cells have more than one face on the boundary{first}"
    findings.append(verdict(NAMES[1], counts.max() <= 1, detail, _UNPROVEN))

    dimension = mesh.domain.dimension
    quality = abs(signed_volumes(mesh.points, mesh.cells)) / longest_edges(mesh.points, mesh.cells) ** dimension
    crowded = int((np.bincount(faces(np.sort(mesh.cells, axis=1), dimension)[1].ravel()) > 2).sum())
    hanging = int((mesh.part[facets] < 0).any(axis=1).sum())
    detail = (
        f"{crowded + hanging} faces do not conform; the least N! volume / diameter^N is {quality.min():.3g} "
        f"near {near(int(quality.argmin()))}"
    )
    findings.append(verdict(NAMES[2], quality.min() > 1e-12 and not crowded + hanging, detail, _UNPROVEN))

    middles = mesh.points[facets].mean(axis=1)
    gap = float(np.linalg.norm(mesh.domain.onto_boundary(middles) - middles, axis=1).max())
    return [*findings, _interpolation(mesh, ends, gap, notation)]


def _interpolation(mesh: Mesh, ends: Floats, boundary_gap: float, notation: Notation) -> Finding:
    if not len(ends):
        return unchecked(NAMES[3], "every branch is stopped, so nothing is interpolated")
    domain = mesh.domain
    arms, weights = mesh.arms(ends)
    moved = np.linalg.norm(np.einsum("ij,ijk->ik", weights, arms), axis=1).max()
    row, corner = np.nonzero(weights > 1e-9)
    blocked = ~domain.is_clear(ends[row], arms[row, corner])
    first = f", the first from {notation.describe(None, ends[row[blocked.argmax()]])}" if blocked.any() else ""
    detail = (
        f"C_boundary = {round(boundary_gap / mesh.h**2, 9):.3g}, C_p = {round(moved / mesh.h**2, 9):.3g}, "
        f"C_patch = {np.linalg.norm(arms[row, corner], axis=1).max() / mesh.h:.3g}; "
        f"{blocked.sum()} segments from a branch's end to its nodes leave the domain{first}"
    )
    return verdict(NAMES[3], not blocked.any() and weights.min() >= -1e-12, detail, _UNPROVEN)
