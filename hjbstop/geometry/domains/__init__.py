"""The domains that a spec can name."""

from hjbstop.geometry.domains.box import Box
from hjbstop.geometry.domains.domain import Domain
from hjbstop.geometry.domains.mesh_file import MeshFile
from hjbstop.geometry.domains.polygon import Polygon
from hjbstop.geometry.domains.quadrics import Annulus, Ball, Disk, Ellipse

# By the `type` of a spec, whose other keys are the constructor's arguments.
DOMAINS: dict[str, type[Domain]] = {
    domain.kind: domain for domain in (Disk, Box, Annulus, Ellipse, Ball, Polygon, MeshFile)
}
