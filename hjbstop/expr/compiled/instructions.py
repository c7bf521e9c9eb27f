"""Each operation of a tree in LLVM's assembly language. The results are NumPy's, for NaN and infinity too."""

import struct

from hjbstop.expr.operations import UNARY_FUNCTIONS

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
# An ordered comparison is false if either side is NaN, and an unordered one true.
_COMPARISONS = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge", "==": "oeq", "!=": "une"}
_INTRINSICS = {"sqrt": "llvm.sqrt.f64", "abs": "llvm.fabs.f64", "floor": "llvm.floor.f64", "ceil": "llvm.ceil.f64"}
# The others have the same names in the C library.
_UNARY = {name: _INTRINSICS.get(name, name) for name in UNARY_FUNCTIONS if name != "sign"}
_BINARY = {"^": "pow", "atan2": "atan2", "hypot": "hypot", "fmod": "fmod", "copysign": "llvm.copysign.f64"}
DECLARATIONS = [
    *(f"declare double @{name}(double)" for name in _UNARY.values()),
    *(f"declare double @{name}(double, double)" for name in _BINARY.values()),
]
_MOST_FACTORS = 8  # of a whole power that is multiplied out; each adds a rounding error


def literal(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


_ZERO, _ONE, _MINUS_ONE = map(literal, (0.0, 1.0, -1.0))


def is_cheap_exponent(exponent: float) -> bool:
    """Whether a power needs only a root, or products and a quotient."""
    return 0 < abs(exponent) <= _MOST_FACTORS and (exponent % 1 == 0 or exponent == 0.5)


class Instructions:
    """Straight-line code. Values are named by the registers that hold them."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def let(self, instruction: str) -> str:
        register = f"%v{len(self.lines)}"
        self.lines.append(f"{register} = {instruction}")
        return register

    def entry(self, array: str, index: int | str) -> str:
        return self.let(f"getelementptr double, double* {array}, i64 {index}")

    def load(self, array: str, index: int | str) -> str:
        return self.let(f"load double, double* {self.entry(array, index)}")

    def store(self, value: str, array: str, index: int | str) -> None:
        self.lines.append(f"store double {value}, double* {self.entry(array, index)}")

    def operation(self, op: str, *args: str) -> str:
        a = args[0]
        b = args[-1]
        if op in _ARITHMETIC:
            return self.let(f"{_ARITHMETIC[op]} double {a}, {b}")
        if op in _UNARY:
            return self.let(f"call double @{_UNARY[op]}(double {a})")
        if op in _BINARY:
            return self.let(f"call double @{_BINARY[op]}(double {a}, double {b})")
        if op in _COMPARISONS:
            return self._number(self._compare(_COMPARISONS[op], a, b))
        match op:
            case "and" | "or":
                return self._number(self.let(f"{op} i1 {self._is_true(a)}, {self._is_true(b)}"))
            case "not":
                return self._number(self._compare("oeq", a, _ZERO))
            case "where":
                return self._select(self._is_true(a), args[1], b)
            case "min" | "max":
                # The first choice is the processor's own instruction, which gives b if either is NaN.
                better = self._select(self._compare("olt" if op == "min" else "ogt", a, b), a, b)
                return self._select(self._compare("uno", a, a), a, better)
            case "sign":
                unless_positive = self._select(self._compare("olt", a, _ZERO), _MINUS_ONE, a)
                return self._select(self._compare("ogt", a, _ZERO), _ONE, unless_positive)
        assert op == "mod"
        return self._modulo(a, b)

    def cheap_power(self, base: str, exponent: float) -> str:
        power = self.operation("sqrt", base) if exponent == 0.5 else base
        for _ in range(int(abs(exponent)) - 1):
            power = self.operation("*", power, base)
        return power if exponent > 0 else self.operation("/", _ONE, power)

    def _modulo(self, a: str, b: str) -> str:
        """With the sign of b, where C's remainder has that of a."""
        rest = self.operation("fmod", a, b)
        signed = self.operation("copysign", rest, b)
        return self._select(self._compare("oeq", rest, signed), signed, self.operation("+", rest, b))

    def _compare(self, relation: str, a: str, b: str) -> str:
        return self.let(f"fcmp {relation} double {a}, {b}")

    def _is_true(self, a: str) -> str:
        return self._compare("une", a, _ZERO)

    def _select(self, condition: str, yes: str, no: str) -> str:
        return self.let(f"select i1 {condition}, double {yes}, double {no}")

    def _number(self, condition: str) -> str:
        return self._select(condition, _ONE, _ZERO)
