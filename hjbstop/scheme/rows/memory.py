"""How much memory rows may take, and how much a level will need."""

import os

from hjbstop.base import machine
from hjbstop.base.errors import InputError


def row_budget(nodes: float) -> float:
    """Bytes for stored rows and sources. It grows with the nodes, but never with the controls."""
    if setting := os.environ.get("HJBSTOP_ROW_MEGABYTES"):
        if not setting.isdecimal():
            raise InputError(f"HJBSTOP_ROW_MEGABYTES must be a whole number, not {setting!r}")
        return 1e6 * int(setting)
    return min(max(1e9, 1000 * nodes), machine.memory() / 2)


def level_bytes(nodes: float, dimension: int, all_rows: float, simplicial: bool, saved_layers: int) -> float:
    """An estimate of the peak: the interpreter, the mesh with its layers, and `all_rows` bytes of rows."""
    mesh = (300 if dimension == 2 else 3000) if simplicial else 0
    return 2e8 + nodes * (100 + 32 * dimension + mesh + 40 * saved_layers) + all_rows
