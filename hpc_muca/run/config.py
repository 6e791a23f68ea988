"""The configuration's schema. `docs/configuration.md` describes every key."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from hpc_muca.analysis import scale
from hpc_muca.dynamics.tuning import FIRST_LENGTH
from hpc_muca.run import values

_DEFAULT_ROWS = 5

Integer = Annotated[int, BeforeValidator(values.integer), Field(lt=2**63)]
Count = Annotated[Integer, Field(ge=1)]
Positive = Annotated[float, BeforeValidator(values.real), Field(gt=0)]
Fraction = Annotated[Positive, Field(lt=1)]
Auto = BeforeValidator(values.automatic)
Choice = BeforeValidator(values.choice)
Estimator = Literal["improved", "control_variate", "in_block", "plain"]


def _even_from_four(extents: list[int]) -> list[int]:
    if any(n < 4 or n % 2 for n in extents):
        raise ValueError(f"{extents} is not possible. Make every extent even, and at least 4")
    return extents


def _per_sector(value: Any) -> Any:
    items = values.listed(value)
    if len(items) not in (1, 2):
        raise ValueError("needs one number, or two like [10, 5] for Q = 0 and |Q| = 1")
    return items * 2 if len(items) == 1 else items


Extents = Annotated[list[Annotated[Count, Field(le=2**16)]], BeforeValidator(values.extents)]


class KeyProblem(ValueError):
    """A problem with `key` that shows only beside other keys of the same section."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid")

    def implies(self, choice: str, *keys: str) -> bool:
        """Whether a choice was left out, but some keys that belong to one option were given."""
        return choice not in self.model_fields_set and not self.model_fields_set.isdisjoint(keys)


class Range(Section):
    min: Positive
    max: Positive
    reference: Positive | None = None
    report: Annotated[list[Positive], BeforeValidator(values.listed), Field(max_length=1000)] = []

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min >= self.max:
            raise KeyProblem("max", f"{self.max} is not above min, {self.min}. Raise it")
        for key, points in (("reference", [self.reference or self.min]), ("report", self.report)):
            for point in points:
                if not self.min <= point <= self.max:
                    raise KeyProblem(
                        key,
                        f"{point} is outside the range, {self.min} to {self.max}, where "
                        "reweighting would give a wrong number. Choose a value within it",
                    )
        return self

    @property
    def anchor(self) -> float:
        """The reference, which is the lower end unless given."""
        return self.reference or self.min

    def steps(self, count: int) -> list[float]:
        """The ends, and the points that cut the range into so many equal parts."""
        step = (self.max - self.min) / count
        return [self.min, *(round(self.min + n * step, 10) for n in range(1, count)), self.max]

    @property
    def rows(self) -> list[float]:
        """The points to report, which divide the range evenly unless given."""
        return self.report or [x for x in self.steps(_DEFAULT_ROWS) if x != self.anchor]


class Update(Section):
    algorithm: Annotated[Literal["heatbath", "hmc"], Choice] = "heatbath"
    overrelaxation: Annotated[Integer, Field(ge=0, le=1000)] = 4
    precision: Annotated[Literal["mixed", "double"], Choice] = "mixed"
    integrator: Annotated[Literal["leapfrog", "omf2", "omf4"], Choice] = "omf4"
    trajectory_length: Annotated[Annotated[Positive, Field(le=100)] | None, Auto] = None
    steps: Annotated[Annotated[Count, Field(le=10_000)] | None, Auto] = None
    acceptance: Fraction = 0.8

    @model_validator(mode="after")
    def _implied(self) -> Self:
        if self.implies("algorithm", "integrator", "trajectory_length", "steps", "acceptance"):
            self.algorithm = "hmc"
        if self.steps and not self.trajectory_length:
            self.trajectory_length = FIRST_LENGTH
        return self


class Topology(Section):
    flow_time: Annotated[Positive, Field(le=1000)] = 2.4
    flow_step: Annotated[Positive, Field(ge=1e-4, le=0.15)] = 0.15  # RK3 is unstable above 0.157
    threshold: Fraction = 0.5
    check_every: Annotated[
        Annotated[list[Annotated[Count, Field(le=10_000)]], BeforeValidator(_per_sector)] | None,
        Auto,
    ] = None


class Thermalisation(Section):
    heating: Annotated[Count, Field(ge=4)] = 30
    tuning: Annotated[Integer, Field(ge=0)] = 60
    measuring: Annotated[Count, Field(ge=10)] = 200


class Weight(Section):
    builder: Annotated[Literal["temperature", "paper"], Choice] = "temperature"
    knots: Annotated[Annotated[Count, Field(ge=4, le=1000)] | None, Auto] = None
    initial_change: Annotated[Positive | None, Auto] = None
    reduction: Fraction = 0.7
    patience: Positive = 20.0
    reuse: str | None = None

    @model_validator(mode="after")
    def _implied(self) -> Self:
        if self.implies("builder", "initial_change", "reduction"):
            self.builder = "paper"
        return self


class Slope(Section):
    points: Annotated[Count, Field(ge=3, le=1000)] = 6
    settling: Count = 100


class Production(Section):
    updates: Count = 20_000
    target_error: Positive | None = None


class Checkpointing(Section):
    every: Annotated[float, BeforeValidator(values.duration), Field(gt=0)] = 900.0


class Parallel(Section):
    grid: Annotated[Extents | None, Auto] = None
    sectors: Annotated[Annotated[Literal["in_turn", "side_by_side"], Choice] | None, Auto] = None
    walkers: Annotated[Count | None, Auto] = None


class Gaussian(Section):
    variables: Annotated[Count, Field(le=10**7)] = 200
    extra: Annotated[Integer, Field(ge=0, le=10**7)] = 22
    bound: Positive | None = None


class Config(Section):
    """After validation `beta` is always set, and `temperature` never."""

    method: Annotated[Literal["multicanonical", "slope"], Choice] = "multicanonical"
    estimator: Annotated[Estimator, Choice] = "improved"
    model: Annotated[Literal["su3", "gaussian"], Choice] = "su3"
    lattice: Annotated[Extents, AfterValidator(_even_from_four)] | None = None
    beta: Range | None = None
    temperature: Range | None = Field(None, exclude=True)
    seed: Annotated[Integer, Field(ge=0)] = 1
    update: Update = Update()
    topology: Topology = Topology()
    thermalisation: Thermalisation = Thermalisation()
    weight: Weight = Weight()
    slope: Slope = Slope()
    production: Production = Production()
    checkpoint: Checkpointing = Checkpointing()
    parallel: Parallel = Parallel()
    gaussian: Gaussian | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.model == "gaussian":
            self.gaussian = self.gaussian or Gaussian()
            if self.implies("estimator", "model"):  # its bound makes states inside a block useless
                self.estimator = "plain"
            for key in ("lattice", "temperature"):
                if getattr(self, key):
                    raise KeyProblem(key, "has no meaning in the Gaussian model. Remove it")
        elif self.gaussian:
            raise KeyProblem("gaussian", "belongs to model: gaussian. Add that, or remove it")
        elif not self.lattice:
            raise KeyProblem("lattice", "is missing. Add it like lattice: [4, 8, 8, 8], time first")
        if self.method == "slope" and self.weight.reuse:
            raise KeyProblem("weight.reuse", "has no meaning in the slope method. Remove it")
        if self.beta and self.temperature:
            raise KeyProblem("temperature", "and beta both give the range. Keep one")
        if self.temperature:
            self.beta, self.temperature = self._couplings(self.temperature), None
        if not self.beta:
            raise KeyProblem("beta", "is missing. Add it with min and max, or add temperature")
        return self

    def _couplings(self, temperatures: Range) -> Range:
        def convert(key: str, temperature: float) -> float:
            if beta := scale.coupling(temperature, self.extents[0]):
                return beta
            raise KeyProblem(
                f"temperature.{key}",
                f"{temperature} Tc needs a β outside {scale.LOWEST_BETA} to "
                f"{scale.HIGHEST_BETA:g}, where the scale is unknown. Give it in units of "
                "Tc, or change Nt",
            )

        reference = temperatures.reference
        return Range(
            min=convert("min", temperatures.min),
            max=convert("max", temperatures.max),
            reference=convert("reference", reference) if reference else None,
            report=[convert("report", t) for t in temperatures.report],
        )

    @property
    def range(self) -> Range:
        assert self.beta
        return self.beta

    @property
    def extents(self) -> list[int]:
        assert self.lattice
        return self.lattice

    @property
    def nodes(self) -> tuple[float, ...]:
        """The couplings of the slope method, or none."""
        return tuple(self.range.steps(self.slope.points - 1)) if self.method == "slope" else ()

    def temperature_at(self, beta: float) -> float | None:
        """T/Tc, where it is defined."""
        return scale.temperature(beta, self.lattice[0]) if self.lattice else None
