"""The truncated LISL generator L = (S - I) / tau, which `options.py` pairs with Crank-Nicolson steps."""

from hjbstop.scheme.paper.stopped import Stopped


class LislCrankNicolson(Stopped):
    name = "lisl-cn"
    is_general = False
