"""The methods, by their names in a spec."""

from hjbstop.scheme.method import Method
from hjbstop.scheme.methods.crank_nicolson import CrankNicolsonLisl
from hjbstop.scheme.methods.endpoint import Endpoint
from hjbstop.scheme.methods.explicit_lisl import ExplicitLisl
from hjbstop.scheme.methods.lattice import LatticeMethod
from hjbstop.scheme.methods.stopped import Stopped

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (Stopped, Endpoint, ExplicitLisl, CrankNicolsonLisl, LatticeMethod)
}
