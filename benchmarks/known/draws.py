"""What a family of problems is made from."""

from pathlib import Path
from typing import Any

import numpy as np

Spec = dict[str, Any]


class Draw:
    """Call it for a uniform number between two. Tables go into the `folder`."""

    def __init__(self, seed: int, folder: Path) -> None:
        self._random = np.random.default_rng(seed)
        self._file = folder / f"table-{seed}.csv"

    def __call__(self, first: float, last: float) -> float:
        return float(self._random.uniform(first, last))

    def whole(self, first: int, last: int) -> int:
        return int(self._random.integers(first, last + 1))

    def table(self, arguments: list[float], values: list[float], interpolation: str) -> Spec:
        self._file.write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in zip(arguments, values, strict=True)))
        return {"file": str(self._file), "arguments": ["x"], "value": "y", "interpolation": interpolation}


def box(*bounds: list[Any]) -> Spec:
    return {"type": "box", "bounds": list(bounds)}


def probe(at: float | list[float], reference: float) -> Spec:
    return {"p": {"at": at, "reference": float(reference)}}
