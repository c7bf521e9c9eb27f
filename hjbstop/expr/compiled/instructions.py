"""Each operation of a tree in LLVM's assembly language. The results are NumPy's, for NaN and infinity too."""

import struct
from collections.abc import Sequence

from hjbstop.expr.operations import UNARY_FUNCTIONS

LANES = 4  # of a vector; LLVM splits it on a processor whose own are shorter
_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
# An ordered comparison is false if either side is NaN, and an unordered one true.
_COMPARISONS = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge", "==": "oeq", "!=": "une"}
_INTRINSICS = {"sqrt": "llvm.sqrt", "abs": "llvm.fabs", "floor": "llvm.floor", "ceil": "llvm.ceil"}
# The others are the C library's, and take one lane at a time.
_UNARY = {name: name for name in UNARY_FUNCTIONS if name != "sign" and name not in _INTRINSICS}
_BINARY = {"^": "pow", "atan2": "atan2", "hypot": "hypot", "fmod": "fmod", "copysign": "llvm.copysign.f64"}
VECTOR = f"<{LANES} x double>"
DECLARATIONS = [
    *(f"declare double @{name}.f64(double)" for name in _INTRINSICS.values()),
    *(f"declare {VECTOR} @{name}.v{LANES}f64({VECTOR})" for name in _INTRINSICS.values()),
    *(f"declare double @{name}(double)" for name in _UNARY.values()),
    *(f"declare double @{name}(double, double)" for name in _BINARY.values()),
]
_MOST_FACTORS = 8  # of a whole power that is multiplied out; each adds a rounding error


def is_cheap_exponent(exponent: float) -> bool:
    """Whether a power needs only a root, or products and a quotient."""
    return 0 < abs(exponent) <= _MOST_FACTORS and (exponent % 1 == 0 or exponent == 0.5)


def needs_the_library(op: str) -> bool:
    return op in _UNARY or op in _BINARY or op == "mod"


class Instructions:
    """Code for one number at a time, or for a vector of them. Values are named by the registers that hold them."""

    def __init__(self, block: str, is_vector: bool = False, may_fuse: bool = False) -> None:
        self.lines: list[str] = []
        self.block = block  # the label of the one that is being written
        self.lanes = LANES if is_vector else 1
        self.kind = VECTOR if is_vector else "double"
        self.truth = f"<{LANES} x i1>" if is_vector else "i1"
        self.scalars: dict[str, str] = {}  # of the vectors whose lanes are all alike
        self._prefix = block
        self._flags = "contract" if may_fuse else ""
        self._conditions: dict[str, str] = {}  # of the values that are 0 or 1

    def let(self, instruction: str) -> str:
        register = f"%{self.name()}"
        self.lines.append(f"{register} = {instruction}")
        return register

    def name(self) -> str:
        """A new one, if a line is added before the next is asked for."""
        return f"{self._prefix}.{len(self.lines)}"

    def begin(self, block: str, jump: str = "") -> None:
        """End this block with the `jump`, or go straight on."""
        self.lines += [jump or f"br label %{block}", f"{block}:"]
        self.block = block

    def literal(self, value: float) -> str:
        number = "0x" + struct.pack(">d", value).hex()
        return number if self.lanes == 1 else f"<{', '.join([f'double {number}'] * self.lanes)}>"

    def entry(self, array: str, index: int | str) -> str:
        return self.let(f"getelementptr double, double* {array}, i64 {index}")

    def load(self, array: str, index: int | str) -> str:
        """One number, as `store` takes one."""
        return self.let(f"load double, double* {self.entry(array, index)}")

    def store(self, value: str, array: str, index: int | str) -> None:
        self.lines.append(f"store double {value}, double* {self.entry(array, index)}")

    def whole(self, number: str) -> str:
        return self.let(f"fptosi double {number} to i64")

    def spread(self, number: str, kind: str = "double") -> str:
        """To all lanes."""
        if self.lanes == 1:
            return number
        vector = f"<{LANES} x {kind}>"
        first = self.let(f"insertelement {vector} undef, {kind} {number}, i32 0")
        every = self.let(f"shufflevector {vector} {first}, {vector} undef, <{LANES} x i32> zeroinitializer")
        self.scalars[every] = number
        return every

    def lane(self, value: str, number: int) -> str:
        if self.lanes == 1:
            return value
        return self.scalars.get(value) or self.let(f"extractelement {VECTOR} {value}, i32 {number}")

    def joined(self, lanes: Sequence[str]) -> str:
        if self.lanes == 1:
            return lanes[0]
        vector = "undef"
        for number, lane in enumerate(lanes):
            vector = self.let(f"insertelement {VECTOR} {vector}, double {lane}, i32 {number}")
        return vector

    def operation(self, op: str, *args: str) -> str:
        a = args[0]
        b = args[-1]
        zero = self.literal(0.0)
        if op in _ARITHMETIC:
            return self.let(f"{_ARITHMETIC[op]} {self._flags} {self.kind} {a}, {b}")
        if op in _INTRINSICS:
            suffix = "f64" if self.lanes == 1 else f"v{LANES}f64"
            return self.let(f"call {self.kind} @{_INTRINSICS[op]}.{suffix}({self.kind} {a})")
        if op in _UNARY or op in _BINARY:
            return self.joined([self._from_the_library(op, args, lane) for lane in range(self.lanes)])
        if op in _COMPARISONS:
            return self._number(self.compare(_COMPARISONS[op], a, b))
        match op:
            case "and" | "or":
                return self._number(self.let(f"{op} {self.truth} {self._is_true(a)}, {self._is_true(b)}"))
            case "not":
                return self._number(self.compare("oeq", a, zero))
            case "where":
                return self.select(self._is_true(a), args[1], b)
            case "min" | "max" if b == zero and self.lanes > 1:  # one instruction, since only a can be NaN
                return self.select(self.compare("olt" if op == "min" else "ogt", b, a), b, a)
            case "min" | "max":
                # The first choice is the processor's own instruction, which gives b if either is NaN.
                better = self.select(self.compare("olt" if op == "min" else "ogt", a, b), a, b)
                return self.select(self.compare("uno", a, a), a, better)
            case "sign":
                unless_positive = self.select(self.compare("olt", a, zero), self.literal(-1.0), a)
                return self.select(self.compare("ogt", a, zero), self.literal(1.0), unless_positive)
        assert op == "mod"
        return self._modulo(a, b)

    def cheap_power(self, base: str, exponent: float) -> str:
        power = self.operation("sqrt", base) if exponent == 0.5 else base
        for _ in range(int(abs(exponent)) - 1):
            power = self.operation("*", power, base)
        return power if exponent > 0 else self.operation("/", self.literal(1.0), power)

    def compare(self, relation: str, a: str, b: str) -> str:
        return self.let(f"fcmp {relation} {self.kind} {a}, {b}")

    def select(self, condition: str, yes: str, no: str) -> str:
        return self.let(f"select {self.truth} {condition}, {self.kind} {yes}, {self.kind} {no}")

    def _from_the_library(self, op: str, args: Sequence[str], lane: int) -> str:
        own = ", ".join(f"double {self.lane(arg, lane)}" for arg in args)
        return self.let(f"call double @{_UNARY.get(op) or _BINARY[op]}({own})")

    def _modulo(self, a: str, b: str) -> str:
        """With the sign of b, where C's remainder has that of a."""
        rest = self.operation("fmod", a, b)
        signed = self.operation("copysign", rest, b)
        return self.select(self.compare("oeq", rest, signed), signed, self.operation("+", rest, b))

    def _is_true(self, a: str) -> str:
        return self._conditions.get(a) or self.compare("une", a, self.literal(0.0))

    def _number(self, condition: str) -> str:
        number = self.select(condition, self.literal(1.0), self.literal(0.0))
        self._conditions[number] = condition
        return number
