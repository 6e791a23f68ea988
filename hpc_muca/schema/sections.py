"""The sections of a configuration. `docs/configuration.md` describes every key."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from hpc_muca.physics.flows import Flow
from hpc_muca.schema import values
from hpc_muca.schema.facts import Fact

_DEFAULT_ROWS, _MOST_WINDOWS = 5, 1000
# The least width of a range, relative to its lower end. The points in it are rounded to ten digits.
_NARROWEST = 1e-7
LARGEST_LOG = 200  # the largest magnitude of a logarithm that a user may give
LIGHTEST, HEAVIEST = 1e-5, 3.0  # the limits of a quark's mass, in lattice units
LARGEST_RHO = 0.25  # the limit of the parameter ρ of a stout step

Integer = Annotated[int, BeforeValidator(values.integer), Field(lt=2**63)]
Count = Annotated[Integer, Field(ge=1)]
Seed = Annotated[Integer, Field(ge=0)]
Positive = Annotated[float, BeforeValidator(values.real), Field(gt=0)]
Logarithm = Annotated[float, BeforeValidator(values.real), Field(ge=-LARGEST_LOG, le=LARGEST_LOG)]
Mass = Annotated[Positive, Field(ge=LIGHTEST, le=HEAVIEST)]
Listed = BeforeValidator(values.listed)
Switch = Annotated[bool, BeforeValidator(values.switch)]
Fraction = Annotated[Positive, Field(lt=1)]
Auto = BeforeValidator(lambda value: None if values.is_auto(value) else value)
Keyword = BeforeValidator(values.choice)


def _even_from_four(extents: list[int]) -> list[int]:
    if any(n < 4 or n % 2 for n in extents):
        raise ValueError(f"{extents} is not possible. Make every extent even, and at least 4")
    return extents


def _per_sector(value: Any) -> Any:
    """Return a value for each of the two sectors, from a list of both or from one for both."""
    items = values.listed(value)
    if len(items) not in (1, 2):
        raise ValueError("needs one number, or two like [10, 5] for Q = 0 and |Q| = 1")
    return items * 2 if len(items) == 1 else items


def _count_or_auto(value: Any) -> int | str:
    """Read the number of windows. Its `auto` is decided during the run, and so stays a word."""
    if values.is_auto(value):
        return "auto"
    if not 1 <= (count := values.integer(value)) <= _MOST_WINDOWS:
        raise ValueError(f"{value!r} is not possible. Give auto, or 1 to {_MOST_WINDOWS}")
    return count


Extents = Annotated[list[Annotated[Count, Field(le=2**16)]], BeforeValidator(values.extents)]
Lattice = Annotated[Extents, AfterValidator(_even_from_four)]


def function_name(reference: str) -> str:
    """Return the name of a user's function, such as rectangle in mine.py:rectangle."""
    return reference.rpartition(":")[2]


def _functions(references: list[str]) -> list[str]:
    """Check that each text has the form of a file or a module, a colon and a function's name."""
    for reference in references:
        if not (reference.rpartition(":")[0] and function_name(reference).isidentifier()):
            raise ValueError(
                f"{reference!r} names no function. Write it like mine.py:rectangle, or like "
                "package.module:rectangle"
            )
    return references


Observables = Annotated[
    list[str],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    AfterValidator(_functions),
]


class KeyProblem(ValueError):
    """A problem with `key` that shows only together with other keys.

    The message continues a sentence that begins with the key. In a section's validator the key is
    named without that section, and everywhere else it is the whole dotted key.
    """

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Section(BaseModel):
    """A group of keys, which cannot be changed once it has been read."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    def with_value(self, key: str, value: Any) -> Self:
        """Return a copy in which one dotted key has another value, which is not checked."""
        name, _, rest = key.partition(".")
        changed = getattr(self, name).with_value(rest, value) if rest else value
        return self.model_copy(update={name: changed})


_Show = Callable[[float], str]


class Range(Section):
    """A range of couplings or temperatures, with the points at which results are reported."""

    min: Annotated[Positive, Fact.MERGED_RUNS_SHARE] = 0.0  # zero stands for a missing key
    max: Annotated[Positive, Fact.MERGED_RUNS_SHARE] = 0.0
    reference: Annotated[Positive | None, Fact.MAY_CHANGE] = None
    report: Annotated[list[Positive], Listed, Field(max_length=1000), Fact.MAY_CHANGE] = []

    def completed(self, name: str, runs_at_rows: bool, show: _Show = str) -> Self:
        """Check the range, whose section is called `name`, and return it with all its keys.

        With `runs_at_rows`, a run is made only at the reported points. These then imply the ends of
        the range, or are those two ends by default. `show` writes a point for a message.
        """
        low, high, report = self.min, self.max, self.report
        if runs_at_rows:
            report = sorted(set(report or (low, high)))
            low, high = low or report[0], high or report[-1]
        for key, end in (("min", self.min), ("max", self.max)):
            if not (end or (runs_at_rows and self.report)):
                raise KeyProblem(f"{name}.{key}", "is missing. Add it")
        if low > high or (low == high and not runs_at_rows):
            raise KeyProblem(f"{name}.max", f"{show(high)} is not above min, {show(low)}. Raise it")
        if low < high < low * (1 + _NARROWEST):
            raise KeyProblem(f"{name}.max", f"is within {_NARROWEST:g} of min. Raise it")
        whole = self.model_copy(update={"min": low, "max": high, "report": report})
        whole.check_inside(f"{name}.reference", whole.origin, show)
        for point in report:
            whole.check_inside(f"{name}.report", point, show)
        return whole

    def check_inside(self, key: str, point: float, show: _Show = str) -> None:
        """Raise `KeyProblem` for this key if its point is outside the range."""
        if not self.min <= point <= self.max:
            raise KeyProblem(
                key,
                f"{show(point)} is outside the range, {show(self.min)} to {show(self.max)}, where "
                "reweighting would give a wrong number. Choose a value within it",
            )

    @property
    def origin(self) -> float:
        """The point to which ratios refer, which is the lower end unless `reference` is given."""
        return self.reference or self.min

    def steps(self, count: int) -> list[float]:
        """Return the two ends, and the points that cut the range into `count` equal parts."""
        step = (self.max - self.min) / count
        return [self.min, *(round(self.min + n * step, 10) for n in range(1, count)), self.max]

    @property
    def rows(self) -> list[float]:
        """The points to report, which divide the range evenly unless given."""
        return self.report or [x for x in self.steps(_DEFAULT_ROWS) if x != self.origin]


class Updating(Section):
    """The section `update`, which chooses the heatbath or HMC and sets its parameters."""

    algorithm: Annotated[Literal["heatbath", "hmc"], Keyword] = "heatbath"
    overrelaxation: Annotated[Integer, Field(ge=0, le=1000)] = 4
    precision: Annotated[
        Literal["mixed", "double"], Keyword, Fact.PASSED_TO_ANCHOR | Fact.NEEDS_LATTICE
    ] = "mixed"
    integrator: Annotated[Literal["leapfrog", "omf2", "omf4"], Keyword, Fact.NEEDS_HMC] = "omf4"
    trajectory_length: Annotated[
        Annotated[Positive, Field(le=100)] | None, Auto, Fact.NEEDS_HMC
    ] = None
    steps: Annotated[Annotated[Count, Field(le=10_000)] | None, Auto, Fact.NEEDS_HMC] = None
    gauge_steps: Annotated[Annotated[Count, Field(le=1000)] | None, Auto, Fact.NEEDS_HMC] = None
    acceptance: Annotated[Fraction, Fact.NEEDS_HMC] = 0.8


class Stout(Section):
    """The section `quarks.stout`, which smears the links that the quarks see."""

    steps: Annotated[Integer, Field(ge=0, le=20)] = 0
    rho: Annotated[Positive, Field(le=LARGEST_RHO)] = 0.15


_LiftedMass = Annotated[float, BeforeValidator(values.real), Field(ge=0, le=1)]
# Runs with different lifted masses give the same results, but from different ensembles.
_OF_THE_LIFT = Fact.TECHNICAL | Fact.MERGED_RUNS_SHARE | Fact.HOW_IT_SAMPLES | Fact.PASSED_TO_ANCHOR


class Quarks(Section):
    """The section `quarks`, which adds rooted staggered sea quarks to the theory."""

    flavours: Annotated[
        list[Annotated[Count, Field(le=16)]],
        BeforeValidator(values.summands),
        Field(min_length=1, max_length=8),
    ]
    masses: Annotated[list[Mass], Listed] = []
    line: Annotated[list[Annotated[list[Positive], Listed]], AfterValidator(sorted)] = []
    stout: Stout = Stout()
    up_over_down: Annotated[Positive, Field(le=1)] = 1.0
    lifted_mass: Annotated[_LiftedMass | None, Auto, _OF_THE_LIFT] = 0.0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        count = len(self.flavours)
        if self.masses and self.line:
            raise KeyProblem("line", "and quarks.masses both give the masses. Keep one")
        if not self.line and len(self.masses) != count:
            raise KeyProblem(
                "masses", f"needs one mass per entry of quarks.flavours, so {count}, or quarks.line"
            )
        if len(self.line) == 1 or any(len(row) != count + 1 for row in self.line):
            raise KeyProblem(
                "line", f"needs two or more rows, each of β and then {count} of the masses"
            )
        if len({row[0] for row in self.line}) < len(self.line):
            raise KeyProblem("line", "has two rows with one β. Keep one")
        if refused := [m for row in self.line for m in row[1:] if not LIGHTEST <= m <= HEAVIEST]:
            raise KeyProblem(
                "line",
                f"has the mass {refused[0]:g}. Give masses from {LIGHTEST:g} to {HEAVIEST:g}, in "
                "lattice units, after the β of each row",
            )
        if self.up_over_down != 1 and self.flavours[0] != 2:
            raise KeyProblem(
                "up_over_down", "needs 2 as the first entry of quarks.flavours. Remove it"
            )
        return self


class Solver(Section):
    """The section `solver`, which limits the quarks' solver and sets their noise sources."""

    most_iterations: Annotated[Count, Field(le=10**7), Fact.MAY_CHANGE] = 20_000
    sources: Annotated[Count, Field(le=100)] = 4


_OF_THE_FLOW = Fact.DEFINES_SECTORS | Fact.NEEDS_LATTICE


class Topology(Section):
    """The section `topology`, which defines the sectors and how a chain is kept in its own."""

    flow_time: Annotated[Positive, Field(le=1000), _OF_THE_FLOW] = 2.4
    flow_integrator: Annotated[Literal["rk3", "euler"], Keyword, _OF_THE_FLOW] = "euler"
    flow_step: Annotated[Positive, Field(ge=1e-4, le=0.15), _OF_THE_FLOW] = 0.12
    threshold: Annotated[Fraction, _OF_THE_FLOW] = 0.5
    constrained: Switch = True
    check_every: Annotated[
        Annotated[list[Annotated[Count, Field(le=10_000)]], BeforeValidator(_per_sector)] | None,
        Auto,
        Fact.TECHNICAL,
    ] = None
    block_lengths: Annotated[Literal["varied", "fixed"], Keyword, Fact.TECHNICAL] = "varied"
    edge_moves: Annotated[Switch, Fact.TECHNICAL | Fact.MAY_CHANGE] = True

    @property
    def flow(self) -> Flow:
        """The gradient flow after which the charge is measured."""
        return Flow(self.flow_time, self.flow_step, self.flow_integrator)


class Local(Section):
    """The section `local`, with the options of the local estimator."""

    cross_check: Switch = False
    q0_chain: Annotated[Switch | None, Auto] = None


class Thermalisation(Section):
    """The section `thermalisation`, which sets the lengths of the first runs at fixed β."""

    heating: Annotated[Count, Field(ge=4)] = 30
    tuning: Annotated[Integer, Field(ge=0)] = 60
    measuring: Annotated[Count, Field(ge=10)] = 200


# The charge method builds its bias potential V in the same way as the weight W is built.
_OF_W_AND_V = Fact.MULTICANONICAL | Fact.CHARGE


class WeightBuilding(Section):
    """The section `weight`, which says how the weight W or the bias potential V is obtained."""

    builder: Annotated[Literal["temperature", "paper"], Keyword, Fact.MULTICANONICAL] = (
        "temperature"
    )
    knots: Annotated[Annotated[Count, Field(ge=4, le=1000)] | None, Auto, _OF_W_AND_V] = None
    initial_change: Annotated[
        Positive | None, Auto, Fact.MULTICANONICAL | Fact.NEEDS_PAPER_BUILDER
    ] = None
    reduction: Annotated[Fraction, _OF_W_AND_V | Fact.NEEDS_PAPER_BUILDER] = 0.7
    windows: Annotated[
        int | Literal["auto"], BeforeValidator(_count_or_auto), Fact.MULTICANONICAL
    ] = 1
    patience: Annotated[Positive, Fact.MAY_CHANGE | Fact.PASSED_TO_ANCHOR] = 20.0
    reuse: Annotated[str | None, _OF_W_AND_V] = None


class Slope(Section):
    """The section `slope`, for the method that integrates d ln(Z1/Z0)/dβ in fixed sectors."""

    points: Annotated[Count, Field(ge=3, le=1000), Fact.MERGED_RUNS_SHARE] = 6
    settling: Count = 50


class Charge(Section):
    """The section `charge`, for the method whose chains change sector under a bias potential."""

    steering: Annotated[Annotated[Literal["force", "sweeps"], Keyword] | None, Auto] = None
    smearing: Annotated[Annotated[Count, Field(le=1000)] | None, Auto, Fact.NEEDS_LATTICE] = None
    highest: Annotated[Positive | None, Auto] = None
    bias: Annotated[list[Logarithm], Listed] = []

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if len(self.bias) == 1:
            raise KeyProblem("bias", "needs V at both ends at least. Write it like [0, -3, -4]")
        if self.bias and not self.highest:
            raise KeyProblem("highest", "is missing. Add the |Q′| of the last value in charge.bias")
        return self


class Anchor(Section):
    """The section `anchor`, which fixes Z1/Z0 at one coupling, and so turns ratios into χ."""

    beta: Annotated[Positive | None, Auto] = None
    temperature: Positive | None = Field(None, exclude=True)
    updates: Count = 10_000
    aspect: Annotated[Annotated[Positive, Field(le=1000)] | None, Auto] = None
    ln_z1_over_z0: Logarithm | None = None
    error: Annotated[Positive, Field(le=LARGEST_LOG)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.beta and self.temperature:
            raise KeyProblem("temperature", "and anchor.beta both give the coupling. Keep one")
        if (self.ln_z1_over_z0 is None) != (self.error is None):
            missing = "error" if self.error is None else "ln_z1_over_z0"
            raise KeyProblem(missing, "is missing. A value and its error go together")
        if self.error and self.aspect:
            raise KeyProblem("aspect", "is for an anchor's run, but the value is given. Remove it")
        if self.error and not (self.beta or self.temperature):
            raise KeyProblem("beta", "is missing. Add the coupling at which the value holds")
        return self


class ScaleTable(Section):
    """The section `scale`, with the user's own relation between coupling and temperature."""

    beta: Annotated[list[Positive], Listed] = []
    r0_over_a: Annotated[list[Positive], Listed] = []
    a_fm: Annotated[list[Positive], Listed] = []
    r0_tc: Positive | None = None  # pure glue has a default, which its theory fills in

    @model_validator(mode="after")
    def _is_table(self) -> Self:
        if self.r0_over_a and self.a_fm:
            raise KeyProblem("a_fm", "and scale.r0_over_a both give the scale. Keep one")
        if len(self.beta) != len(self.a_fm or self.r0_over_a) or len(self.beta) == 1:
            key = "a_fm" if self.a_fm else "r0_over_a"
            raise KeyProblem(key, "needs one value per scale.beta, and at least two")
        if sorted(set(self.a_fm), reverse=True) != self.a_fm:
            raise KeyProblem("a_fm", "must fall from each value to the next. Sort the table by β")
        for key, column in (("beta", self.beta), ("r0_over_a", self.r0_over_a)):
            if sorted(set(column)) != column:
                raise KeyProblem(key, "must rise from each value to the next. Sort the table")
        return self


class Axion(Section):
    """The section `axion`, with the constants that give χ and the axion's mass their units."""

    decay_constant: Positive = 1e12  # in GeV
    r0: Annotated[Positive, Field(ge=0.01, le=10)] = 0.5  # in fm


class Start(Section):
    """The section `start`, which names gauge files that replace the built-in starting fields."""

    q0: str | None = None
    q1: str | None = None

    @property
    def paths(self) -> tuple[str | None, str | None]:
        """The user's starting field for each sector, if there is one."""
        return self.q0, self.q1


class Saving(Section):
    """The section `save`, which writes gauge fields to files during production."""

    every: Count | None = None
    format: Annotated[Literal["openqcd", "nersc", "ildg"], Keyword, Fact.NEEDS_LATTICE] = "openqcd"


class Production(Section):
    """The section `production`, which ends a run at a given length or at a given error."""

    updates: Annotated[Count | None, Auto] = None
    target_error: Annotated[Positive, Field(ge=1e-9)] | None = None


class Checkpointing(Section):
    """The section `checkpoint`, whose interval is held in seconds of wall time."""

    every: Annotated[float, BeforeValidator(values.duration), Field(gt=0)] = 900.0


class Parallel(Section):
    """The section `parallel`, which shares the ranks between domains, sectors and walkers."""

    grid: Annotated[Extents | None, Auto] = None
    sectors: Annotated[Annotated[Literal["in_turn", "side_by_side"], Keyword] | None, Auto] = None
    walkers: Annotated[Count | None, Auto] = None


class Gaussian(Section):
    """The section `gaussian`, with the parameters of the exactly solvable test model."""

    variables: Annotated[Count, Field(le=10**7)] = 200
    extra: Annotated[Integer, Field(ge=0, le=10**7)] = 22
    bound: Positive | None = None
