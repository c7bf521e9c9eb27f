"""The resolution of a mesh."""

from hjbstop.base.errors import InputError

# One number, or on a box one for each axis.
Level = int | tuple[int, ...]


def single(n: Level) -> int:
    if isinstance(n, tuple):
        raise InputError("only a box takes a list of cells an axis; give one number for each level")
    return n


def cells_by_axis(n: Level, dimension: int) -> tuple[int, ...]:
    if isinstance(n, tuple) and len(n) != dimension:
        raise InputError(f"expected one number of cells or a list of {dimension}, not {list(n)}")
    return n if isinstance(n, tuple) else (n,) * dimension


def level_label(n: Level) -> int | str:
    """As tables show it: 8, or 8x16."""
    return "x".join(map(str, n)) if isinstance(n, tuple) else n
