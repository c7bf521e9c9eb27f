"""Every method by its name in a spec, and the code of those that are not the paper's."""

from hjbstop.scheme.methods.endpoint import Endpoint
from hjbstop.scheme.methods.lattice import LatticeMethod
from hjbstop.scheme.methods.lisl_crank_nicolson import LislCrankNicolson
from hjbstop.scheme.methods.lisl_explicit import LislExplicit
from hjbstop.scheme.paper.stopped import Stopped
from hjbstop.scheme.rows.method import Method

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (Stopped, Endpoint, LislExplicit, LislCrankNicolson, LatticeMethod)
}
