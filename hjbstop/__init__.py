"""Solving Hamilton-Jacobi-Bellman equations to a tolerance, and studying how schemes for them converge.

The names in `__all__` are the public interface; the subpackages are not.
"""

from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"
__all__ = [
    "Annulus",
    "Ball",
    "Box",
    "Disk",
    "Ellipse",
    "InputError",
    "MeshFile",
    "Polygon",
    "Problem",
    "RunError",
    "Solution",
    "Step",
    "check",
    "run",
    "simulate",
    "solve",
]

if TYPE_CHECKING:
    from hjbstop.api import Solution, check, run, simulate, solve
    from hjbstop.base.errors import InputError, RunError
    from hjbstop.geometry.domains import Annulus, Ball, Box, Disk, Ellipse, MeshFile, Polygon
    from hjbstop.problem.problem import Problem
    from hjbstop.scheme.methods.plugged import Step


def __getattr__(name: str) -> Any:
    """Loading the numerics takes most of a second, so it waits until they are used."""
    from importlib import import_module

    if name in __all__:
        for module in ("base.errors", "geometry.domains", "problem.problem", "scheme.methods.plugged", "api"):
            if found := getattr(import_module(f"hjbstop.{module}"), name, None):
                return found
    raise AttributeError(f"module 'hjbstop' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
