"""Bounds on what input may ask for. docs/limits.md lists them."""

from hjbstop.base.errors import InputError, Key

SPEC_BYTES = 1_000_000
SPEC_DEPTH = 32
SPEC_ENTRIES = 200_000
EXPRESSION_TOKENS = 50_000
EXPRESSION_DEPTH = 100
EXPANDED_SIZE = 200_000
SUM_TERMS = 10_000
DERIVATIVE_ORDER = 12
DIMENSION = 6
NOISE_DIMENSION = 64
CUBATURE_PAIRS = 4096
CASES = 256
LEVELS = 64
CONTROLS = 100_000
REGIMES = 256
MOVES = 256
SIZES = 3
DATES = 20_000
CHAIN = 1000
STEPS = 10_000_000
SAVED_LAYERS = 64
LATTICE_DIMENSION = 6
STENCIL_WIDTH = 16
PROBES = 10_000
SHEET_BYTES = 200_000_000
SHEET_CELLS = 20_000_000
WORKBOOK_CELLS = 5_000_000


def require_at_most(count: float, limit: int, what: str, key: Key = ()) -> None:
    if not count <= limit:
        shown = f"{count:,.0f}" if count < 1e15 else "over 1e15"
        raise InputError(f"too many {what}: {shown}, and the limit is {limit:,}", key)
