"""A whole configuration, and the rules that join its sections."""

from __future__ import annotations

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpc_muca.analysis.local_rule import obstacles
from hpc_muca.run import sections
from hpc_muca.run.sections import Choice, KeyProblem, Range, Section
from hpc_muca.sampling.settings import SECTORS

_CHARGE_LENGTHS = {"force": 1.5, "accept_reject": 0.4}  # of a trajectory


class Config(Section):
    """After validation `beta` is always set, and `temperature` never."""

    method: Annotated[Literal["multicanonical", "slope", "charge"], Choice] = "multicanonical"
    estimator: Annotated[sections.Estimator, Choice] = "improved"
    model: Annotated[Literal["su3", "gaussian"], Choice] = "su3"
    lattice: sections.Lattice | None = None
    beta: Range | None = None
    temperature: Range | None = Field(default=None, exclude=True)
    seed: Annotated[sections.Integer, Field(ge=0)] = 1
    plots: sections.Switch = True
    update: sections.Update = sections.Update()
    topology: sections.Topology = sections.Topology()
    start: sections.Start = sections.Start()
    thermalisation: sections.Thermalisation = sections.Thermalisation()
    weight: sections.Weight = sections.Weight()
    local: sections.Local = sections.Local()
    slope: sections.Slope = sections.Slope()
    charge: sections.Charge = sections.Charge()
    anchor: sections.Anchor | None = None
    production: sections.Production = sections.Production()
    save: sections.Saving = sections.Saving()
    scale: sections.Scale = sections.Scale()
    axion: sections.Axion = sections.Axion()
    checkpoint: sections.Checkpointing = sections.Checkpointing()
    parallel: sections.Parallel = sections.Parallel()
    gaussian: sections.Gaussian | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self._complete_model()
        self._complete_range()
        self.topology.complete(self.estimator == "local")
        names_update = self.update.model_fields_set & {"algorithm", "overrelaxation"}
        counts_blocks = self.topology.check_every and self.estimator != "local"
        if counts_blocks and not names_update and self.method == "multicanonical":
            self.update.algorithm = "hmc"  # there it counts trajectories, by default
        if self.method == "slope" and self.weight.reuse:
            raise KeyProblem("weight.reuse", "has no meaning in the slope method. Remove it")
        if not self.topology.constrained:
            if self.method != "multicanonical" or self.anchor or self.production.target_error:
                raise KeyProblem(
                    "topology.constrained",
                    "can be false only for the multicanonical method, with no anchor and no "
                    "target error. Remove it or them",
                )
            # The range may hold the phase transition, which needs an adaptive W and more time.
            for key, value in (("builder", "paper"), ("patience", 200.0)):
                if key not in self.weight.model_fields_set:
                    setattr(self.weight, key, value)
        if self.method == "charge":
            self._complete_charge()
        if self.method == "charge" or not self.topology.constrained:
            if "estimator" in self.model_fields_set and self.estimator != "plain":
                raise KeyProblem(
                    "estimator", "can only be plain where chains change sector. Remove it"
                )
            self.estimator = "plain"
        if self.anchor:
            self._complete_anchor(self.anchor)
        return self

    def _complete_model(self) -> None:
        if self.model == "gaussian":
            self.gaussian = self.gaussian or sections.Gaussian()
            if self.implies("estimator", "model"):  # its bound makes states inside a block useless
                self.estimator = "plain"
            if self.estimator == "local":
                raise KeyProblem("estimator", "local needs a lattice. Choose another, or remove it")
            unused = {
                "lattice": self.lattice,
                "temperature": self.temperature,
                "start": self.start.q0 or self.start.q1,
                "save.every": self.save.every,
                "anchor": self.anchor and not self.anchor.error,
                "topology.constrained": not self.topology.constrained,
            }
            for key in filter(unused.get, unused):
                raise KeyProblem(key, "has no meaning in the Gaussian model. Remove it")
        elif self.gaussian:
            raise KeyProblem("gaussian", "belongs to model: gaussian. Add that, or remove it")
        elif not self.lattice:
            raise KeyProblem("lattice", "is missing. Add it like lattice: [4, 8, 8, 8], time first")

    def _complete_range(self) -> None:
        if self.beta and self.temperature:
            raise KeyProblem("temperature", "and beta both give the range. Keep one")
        if given := self.temperature:
            given.complete("temperature", self.method == "charge")
            self.beta = Range(
                min=self.coupling_at("temperature.min", given.min),
                max=self.coupling_at("temperature.max", given.max),
                reference=given.reference
                and self.coupling_at("temperature.reference", given.origin),
                report=[self.coupling_at("temperature.report", t) for t in given.report],
            )
            self.temperature = None
        if not self.beta:
            raise KeyProblem("beta", "is missing. Add it with min and max, or add temperature")
        self.beta.complete("beta", self.method == "charge")

    def coupling_at(self, key: str, temperature: float) -> float:
        relation = self.scale.relation
        if self.lattice and (beta := relation.coupling(temperature, self.lattice[0])):
            return beta
        raise KeyProblem(
            key,
            "{} Tc needs a β outside {:g} to {:g}, where the scale is unknown. Give it in units of "
            "Tc, or change Nt".format(temperature, *relation.ends),
        )

    def _complete_charge(self) -> None:
        update, charge = self.update, self.charge
        if self.gaussian and not (self.gaussian.bound and self.gaussian.variables > 1):
            raise KeyProblem("gaussian.bound", "and two variables are needed for sectors. Add them")
        if self.anchor:
            raise KeyProblem("anchor", "is not needed: this method gives Z1/Z0 itself. Remove it")
        if charge.bias and self.weight.reuse:
            raise KeyProblem("weight.reuse", "and charge.bias both give V. Keep one")
        if "steering" not in charge.model_fields_set:
            asked = update.model_fields_set & {"algorithm", "overrelaxation"}
            charge.steering = "accept_reject" if asked and update.algorithm != "hmc" else "force"
        if charge.steering == "force":
            if "algorithm" in update.model_fields_set and update.algorithm != "hmc":
                raise KeyProblem("charge.steering", "force needs HMC. Set update.algorithm: hmc")
            update.algorithm = "hmc"
        update.trajectory_length = update.trajectory_length or _CHARGE_LENGTHS[charge.steering]
        # The noise in Q′ grows as √V and falls as 1/steps². Much less of it stiffens the force.
        charge.smearing = charge.smearing or max(
            round(math.prod(self.lattice or [1]) ** 0.25 / 3), 3
        )

    def _complete_anchor(self, anchor: sections.Anchor) -> None:
        key = "anchor.temperature" if anchor.temperature else "anchor.beta"
        if anchor.temperature:
            anchor.beta, anchor.temperature = self.coupling_at(key, anchor.temperature), None
        anchor.beta = anchor.beta or self.range.min
        self.range.check_inside(key, anchor.beta)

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

    @property
    def couplings(self) -> tuple[float, ...]:
        """Those of the charge method, or none."""
        return tuple(self.range.report) if self.method == "charge" else ()

    @property
    def local_obstacles(self) -> list[str]:
        """Why the local estimator cannot serve this lattice and range, if it cannot."""
        return obstacles(self.extents, self.range.min)

    @property
    def is_local(self) -> bool:
        """Whether the local estimator is chosen, and does not stand aside."""
        return self.estimator == "local" and not self.local_obstacles

    @property
    def sectors(self) -> tuple[int, ...]:
        """Those in which chains begin."""
        return (1,) if self.is_local and not self.local.cross_check else SECTORS

    def temperature_at(self, beta: float) -> float | None:
        """T/Tc, where it is defined."""
        return self.scale.relation.temperature(beta, self.lattice[0]) if self.lattice else None

    def anchor_run(self) -> Config | None:
        """The run of the charge method that `anchor` asks for, if it does."""
        if not (self.anchor and self.anchor.beta) or self.anchor.error:
            return None
        return self.charge_run([self.anchor.beta], self.anchor.updates)

    def charge_run(self, couplings: list[float], updates: int) -> Config:
        """On this lattice, with these sectors."""
        shared = {"lattice", "seed", "thermalisation", "charge", "scale", "axion", "checkpoint"}
        tree = self.model_dump(include={*shared, "parallel", "plots", "start"}) | {
            "method": "charge",
            "beta": {"report": couplings},
            "update": {"precision": self.update.precision},
            "topology": self.topology.model_dump(
                exclude={"check_every", "constrained", "block_lengths"}
            ),
            "weight": {"patience": self.weight.patience},
            "production": {"updates": updates},
        }
        return Config.model_validate(tree)
