"""Domains, which find first contacts, and meshes, which interpolate."""

from hjbstop.geometry.box import Box
from hjbstop.geometry.domain import Domain
from hjbstop.geometry.mesh_file import MeshFile
from hjbstop.geometry.polygon import Polygon
from hjbstop.geometry.quadrics import Annulus, Ball, Disk, Ellipse

# By the `type` of a spec, whose other keys are the constructor's arguments.
DOMAINS: dict[str, type[Domain]] = {
    domain.kind: domain for domain in (Disk, Box, Annulus, Ellipse, Ball, Polygon, MeshFile)
}
