"""The shape of a spec. The JSON Schema for editors is generated from it."""

import json
import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, WithJsonSchema

from hjbstop.auto.choice import METHOD_NAMES
from hjbstop.expr.tables.table import CONTINUATIONS, TABLE_INTERPOLATIONS
from hjbstop.expr.tokens import NUMERAL
from hjbstop.problem.controls.game import OPTIMA
from hjbstop.problem.edges import EDGE_TYPES
from hjbstop.scheme.linear.solver import LINEAR_SOLVERS
from hjbstop.scheme.methods.options import INTERPOLATIONS, TRANSPORTS
from hjbstop.scheme.methods.stepping import STEPPINGS
from hjbstop.scheme.paper.cubature import CUBATURES
from hjbstop.solution.norms import NORMS, REFERENCES

ERROR_TIMES = ("all", "initial")


def _formula(value: object) -> int | float | str:
    """A numeral becomes its number, so that `0.50` and `.5` give the same resolved spec."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("a number or a formula")
    if isinstance(value, str) and not re.fullmatch(f"[-+]?{NUMERAL}", value := value.strip()):
        return value
    number = float(str(value))
    if not abs(number) < 1e308:
        return str(value)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _choice(names: Iterable[str]) -> WithJsonSchema:
    """The layer that knows the choices checks them, in any letter case; an editor offers these."""
    return WithJsonSchema({"type": "string", "enum": list(names)})


Formula = Annotated[Any, PlainValidator(_formula), WithJsonSchema({"type": ["number", "string"]})]
Point = list[Formula]
SheetName = Annotated[str, WithJsonSchema({"type": ["string", "integer"]})]
Optimum = Annotated[str, _choice(OPTIMA)]


class Part(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, use_attribute_docstrings=True)


class Disk(Part):
    type: Literal["disk"]
    center: Point = [0, 0]
    radius: Formula = 1


class Box(Part):
    type: Literal["box"]
    bounds: list[Point]
    """[lower, upper] for each axis."""
    periodic: bool | list[bool] = False


class Annulus(Part):
    type: Literal["annulus"]
    center: Point = [0, 0]
    inner: Formula
    outer: Formula


class Ellipse(Part):
    type: Literal["ellipse"]
    center: Point = [0, 0]
    semi_axes: Point


class Ball(Part):
    type: Literal["ball"]
    center: Point = [0, 0, 0]
    radius: Formula = 1


class Polygon(Part):
    type: Literal["polygon"]
    vertices: list[Point]
    holes: list[list[Point]] = []


class MeshFile(Part):
    type: Literal["mesh"]
    file: str
    """Relative to the spec. Gmsh, Abaqus, Medit, VTK and other formats are read."""


AnyDomain = Disk | Box | Annulus | Ellipse | Ball | Polygon | MeshFile


class Interval(Part):
    first: Formula = Field(alias="from")
    to: Formula
    """The ends of a control may depend on t, the state and the controls above it."""
    points: Formula | None = None
    """May depend on n and h. Without it the control is continuous, and an end may be `infinite`."""
    periodic: bool = False
    """Leave out the upper end."""


Choices = dict[str, Formula | list[Formula] | Interval] | list[dict[str, Formula]]


class Coefficients(Part):
    sigma: Formula | list[Formula] | list[list[Formula]] = 0
    """N rows of p entries. A flat list is one column, and a scalar s is s times the identity."""
    drift: Formula | list[Formula] = 0
    discount: Formula = 0
    source: Formula = 0
    """A formula, or `manufactured`: the source that makes `exact` the solution."""


class Obstacle(Part):
    lower: Formula | None = None
    upper: Formula | None = None


class Edge(Part):
    type: Annotated[str, _choice(EDGE_TYPES)] | None = None
    value: Formula | None = None
    coefficient: Formula | None = None
    direction: Formula | list[Formula] | None = None
    """The outward unit normal by default."""


class RatesFile(Part):
    file: str
    """A square matrix in a CSV file or a workbook, perhaps with labels along its top and side."""
    sheet: SheetName | None = None
    scale: Formula | dict[str, Formula] | None = None


class Regimes(Part):
    states: Choices
    """Names for any formula, in the forms of `controls`."""
    rates: list[list[Formula]] | RatesFile | None = None
    """From the regime of the row to that of the column."""


class Size(Part):
    normal: Point | None = None
    """[mean, deviation]."""
    density: Formula | None = None
    first: Formula | None = Field(None, alias="from")
    to: Formula | None = None
    values: Point | None = None
    weights: Point | None = None


class Move(Part):
    to: dict[str, Formula] | None = None
    """New values of some coordinates, or of `regime`."""
    add: Formula = 0
    """Added to u: a gain under sup, and a cost under inf."""
    choose: Choices | None = None


class Jump(Move):
    rate: Formula
    size: dict[str, Size] | None = None


class Date(Move):
    at: Formula | Point | Interval
    obstacle: Obstacle | None = None


class Table(Part):
    file: str
    """A CSV file or a workbook, relative to the spec."""
    sheet: SheetName | None = None
    arguments: list[str] | str
    value: str | None = None
    scale: dict[str, Formula] | None = None
    """A factor for each column that is named."""
    interpolation: Annotated[str, _choice(TABLE_INTERPOLATIONS)] = "linear"
    outside: Annotated[str, _choice(CONTINUATIONS)] | None = None
    """How it goes on beyond its grid. Without this, no answer may depend on that."""


class OwnCubature(Part):
    nodes: list[Point]
    """One node for each antipodal pair."""
    masses: list[Formula]


class Focus(Part):
    at: Formula
    width: Formula
    """Within about this distance the cells are smallest. Farther out they grow in proportion to the distance."""


class Mesh(Part):
    levels: list[Formula | list[Formula]] | None = Field(None, min_length=1)
    """The resolutions n, coarse to fine. On a box, each may be a list with the cells of each axis."""
    focus: dict[str, Focus | list[Focus]] | None = None
    """By coordinate: where the nodes of a box crowd, for `lattice` and `auto`."""


class Stepping(Part):
    stepping: Annotated[str, _choice(STEPPINGS)] | None = None
    """For `method: lattice`."""
    steps: Formula | list[Formula] | None = None
    """One count for each level, or a formula of n and h."""
    dt: Formula | None = None
    """Instead of `steps`: a formula of n and h."""


class Time(Stepping):
    horizon: Formula
    """T; `infinite`, for the stationary equation; or `average`, for the cost of a unit of time in the long run."""
    start: str | None = None
    """The calendar date of t = 0. Other dates then mean years of 365 days from it."""


class Error(Part):
    times: Annotated[str, _choice(ERROR_TIMES)] = "all"
    norms: Annotated[list[Annotated[str, _choice(NORMS)]], Field(min_length=1)] | None = None
    of: Annotated[list[Formula], Field(min_length=1)] | None = None
    """u, or formulas of it and of its derivatives in space."""
    region: Formula | None = None
    """A condition on the coordinates: errors count only where it holds."""
    against: Annotated[str, _choice(REFERENCES)] | None = None


class Probe(Part):
    at: Formula | Point | None = None
    """The point at which u, or `of`, is read."""
    of: Formula | None = None
    """A formula of u, the best controls, their derivatives, and any name of the spec."""
    frontier: Formula | None = None
    """`stop` or `intervene`: where that choice changes. Or a formula as for `of`: where its sign does."""
    between: list[Formula | Point] | None = None
    """The two ends of the line on which a frontier is sought."""
    mean: Formula | None = None
    """A formula as for `of`, whose mean is taken under the `distribution`."""
    quantile: Formula | None = None
    """A share of the mass, such as 0.5 for the median of the formula `of`."""
    gini: Formula | None = None
    """A formula, whose Gini coefficient is taken."""
    share: Formula | None = None
    """A formula. The answer is the share of its total that the `top` of the mass holds."""
    top: Formula | None = None
    time: Formula | None = None
    """0 by default; for a mean, T."""
    regime: Formula | None = None
    reference: Formula | None = None
    target: Formula | None = None
    """The value that `calibrate` gives it."""
    tolerance: Formula | None = None
    """In place of the spec's."""


class AtRest(Part):
    stationary: dict[str, Formula] | None
    """The stationary equilibrium, with these names of `define` redefined."""


class Distribution(Part):
    stationary: dict[str, Formula] | None = None
    """Instead of `start`: the distribution of the stationary equilibrium, with these names redefined."""
    start: Formula | Point | None = None
    density: Formula | None = None
    """Instead of `start`. It is scaled to the mass 1."""
    regime: Formula | None = None


class Range(Part):
    first: Formula = Field(alias="from")
    to: Formula


class Calibrated(Range):
    path: bool | None = None
    """It is a function of t, and a target with no `time` holds at every time."""
    reference: Formula | None = None


class Swept(Range):
    points: Formula


class Settings(Part):
    """How a problem is solved, and what is read of its solution."""

    title: str | None = None
    cubature: Annotated[str, _choice(CUBATURES)] | OwnCubature = "column"
    tolerance: Formula | None = None
    """Refine until every probe is known to within this, or to a share such as `0.1%`.
    `method` is then `auto` by default."""
    mesh: Mesh | None = None
    time: Stepping = Stepping()
    method: Annotated[str, WithJsonSchema({"anyOf": [{"enum": list(METHOD_NAMES)}, {"type": "string"}]})] = "stopped"
    """One of these, or a method that an installed package adds."""
    transport: Annotated[str, _choice(TRANSPORTS)] | None = None
    """For `method: lattice`: the differences for a drift that outweighs the noise. `upwind` by default."""
    linear_solver: Annotated[str, _choice(LINEAR_SOLVERS)] = "krylov"
    interpolation: Annotated[str, _choice(INTERPOLATIONS)] = "linear"
    extrapolate: bool = False
    """Richardson extrapolation in the time step."""
    error: Error = Error()
    probes: dict[str, Formula | Point | Probe] | None = None
    """The numbers that are wanted: by default, u at a point and t = 0."""
    distribution: Annotated[str, _choice(["stationary"])] | Distribution | None = None
    """Of the optimally controlled state, for probes with `mean`."""
    calibrate: dict[str, Calibrated] | None = None
    """Defined constants, which are chosen so that the probes with a `target` meet it."""


class Spec(Settings):
    """A convergence study for hjbstop."""

    coordinates: list[str] | None = None
    """Names for the coordinates, instead of x1, x2, ..."""
    define: dict[str, Formula] | None = None
    """Named formulas, in any order."""
    tables: dict[str, Table] | None = None
    """Functions from files, for use in any formula."""
    domain: AnyDomain | None = Field(None, discriminator="type")
    """Required, unless the state is only a regime."""
    controls: Choices | None = None
    """Axes, whose product is the control set; or a list of records."""
    optimize: Optimum | dict[str, Optimum] = "inf"
    """For a game, one for each control, the outermost first."""
    coefficients: Coefficients = Coefficients()
    exact: Formula | None = None
    """The solution, where it is known."""
    terminal: Formula | AtRest | None = None
    """u at t = T; by default from `exact`."""
    boundary: Formula | dict[str, Formula | Edge] | Edge | None = None
    """Dirichlet data or an edge; or one for each named part and `default`. By default from `exact`."""
    obstacle: Obstacle = Obstacle()
    regimes: Regimes | None = None
    jumps: list[Jump] | None = None
    """Moves that happen at a rate."""
    impulses: list[Move] | None = None
    """Moves that the controller may make at any time."""
    dates: list[Date] | None = None
    """Moves at set times."""
    time: Time
    cases: dict[str, dict[str, Any] | None] | None = None
    """Partial specs, each laid over this one."""
    sweep: dict[str, list[Formula] | Swept] | None = None
    """Values for defined names; every combination is a case."""
    barrier: Formula | None = None
    """The paper's zeta, for `hjbstop check`."""
    lifting: Formula | None = None
    """The paper's G, for `hjbstop check`."""


def json_schema() -> str:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **Spec.model_json_schema()}
    return json.dumps(schema, indent=1) + "\n"
