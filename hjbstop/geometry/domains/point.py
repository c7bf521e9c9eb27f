"""The domain of a problem that has regimes and no coordinate."""

from hjbstop.geometry.domains.box import Box

NO_NAME = ""  # of its coordinate, so that no formula can use it and no output shows it
ONE_CELL = (1,)


class Point(Box):
    """One periodic cell, whose one node is at 0. A level n has h = 1 / n, which refines only the time steps."""

    def __init__(self) -> None:
        super().__init__([[0, 1]], periodic=True)
