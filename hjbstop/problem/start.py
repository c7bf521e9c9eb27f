"""A state from which the process sets out."""

from typing import NamedTuple

from hjbstop.base.arrays import Floats


class Start(NamedTuple):
    point: Floats
    regime: int = 0  # counting from 0
