"""An entry of the error budget. The uncertainty of an answer is the sum of their sizes."""

import math
from collections.abc import Mapping
from typing import NamedTuple

WHOLE = "u"  # stands for a probe, in a case that has none
FINER = "finer levels would help"


class Doubt(NamedTuple):
    cause: str
    advice: str = ""
    sizes: Mapping[str, float] = {}  # by probe. Infinite if it is not known; none if it is only a remark
    is_said: bool = True  # or else it is too slight to mention
    is_fatal: bool = False  # the values are wrong, so the run fails

    def size(self, name: str) -> float:
        return math.inf if self.is_fatal else self.sizes.get(name, 0.0)

    def __str__(self) -> str:
        largest = max(self.sizes.values(), default=0.0)
        effect = ""
        if 0 < largest < math.inf and not self.is_fatal:
            effect = f", and that may move the answer by {largest:.1e}, which the uncertainty counts"
        return f"{self.cause}{effect}; {self.advice}".removesuffix("; ")


def course_key(name: str) -> str:
    """The key under which a doubt has its size for all of a path or a mean in paths.csv."""
    return f"{name}(t)"
