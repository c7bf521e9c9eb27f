"""The Python interface. docs/python.md describes it."""

from hjbstop.api.checking import check
from hjbstop.api.running import run, solve
from hjbstop.api.simulating import simulate
from hjbstop.api.solution import Solution

__all__ = ["Solution", "check", "run", "simulate", "solve"]
