"""Choosing a method, and the three with which the paper compares its own."""

from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.methods.endpoint import Endpoint
from hjbstop.scheme.methods.lisl_crank_nicolson import LislCrankNicolson
from hjbstop.scheme.methods.lisl_explicit import LislExplicit
from hjbstop.scheme.paper.stopped import Stopped
from hjbstop.scheme.rows.method import Method

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (Stopped, Endpoint, LislExplicit, LislCrankNicolson, LatticeMethod)
}
