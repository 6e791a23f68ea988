"""The options of an analysis, which override the first run's configuration."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpc_muca.errors import InputError
from hpc_muca.inputs.scale_file import read_scale
from hpc_muca.inputs.values_file import read_values
from hpc_muca.phrases import counted
from hpc_muca.schema.sections import LARGEST_LOG, KeyProblem, ScaleTable
from hpc_muca.schema.values import Temperature, temperature, temperature_list
from hpc_muca.statistics.curve import AbsoluteValue
from hpc_muca.theories.scales.registry import in_tc
from hpc_muca.theories.scales.scale import Scale


@dataclass(frozen=True)
class AnalysisOptions:
    """The checked options of `analyze`. `hpc_muca.Run.results` says what each means."""

    betas: Sequence[float] | None = None
    temperatures: Sequence[Temperature] | None = None
    reference: float | None = None
    anchors: Sequence[AbsoluteValue] = ()
    lattice_anchors: Sequence[tuple[int, AbsoluteValue]] = ()  # each with its lattice's Nt
    decay_constant: float | None = None
    r0: float | None = None
    scale: ScaleTable | None = None
    r0_tc: float | None = None
    continuum: bool = False
    # The values measured on saved fields, by the name of the observable and then by file.
    values: Mapping[str, Mapping[str, float]] | None = None
    values_folder: Path | None = None  # where the table of those values lies
    meeting_points: Sequence[float] = ()  # further couplings at which the curves are needed
    for_job: bool = False  # whether a job asks, which must also learn how the run had best go on
    ratios_only: bool = False  # whether a continuum limit is of ratios even if χ itself is known

    def t_over_tc(self, scale: Scale | None) -> list[float] | None:
        """Return the temperatures of the rows in units of this scale's Tc, if any are given."""
        try:
            return [in_tc(scale, t, "--temperature") for t in self.temperatures or ()] or None
        except KeyProblem as error:
            raise InputError(f"--temperature: {error}.") from None


def numbers(given: Any, name: str, count: int | None = None) -> list[float]:
    """Return one number or several as a list, or refuse anything else.

    `name` is what the message calls the argument, and `count` is how many there must be.
    """
    try:
        if (values := [float(x) for x in np.ravel(given)]) and count in (None, len(values)):
            return values
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{name} is {given!r}. Give {counted(count, 'number') if count else 'numbers'}."
    )


def number(given: Any, name: str) -> float:
    """Return a single number, or refuse anything else. The message calls the argument `name`."""
    return numbers(given, name, 1)[0]


def _temperatures(given: Any) -> list[Temperature]:
    """Return one temperature or several, each a number in units of Tc or a text like 500 MeV."""
    try:
        if items := temperature_list(np.ravel(given).tolist()):
            return [*dict.fromkeys(map(temperature, items))]
    except ValueError as error:
        raise InputError(f"--temperature: {error}.") from None
    raise InputError(f"temperature is {given!r}. Give numbers.")


def _scale_table(name: Path | str) -> ScaleTable:
    """Read a table of β and r0/a. The name "built-in" gives a table without rows."""
    return ScaleTable() if str(name) == "built-in" else read_scale(Path(name))


def _anchor(triple: Sequence[float], option: str) -> AbsoluteValue:
    """Return β, ln(Z1/Z0) and its error as an anchor. `option` is what a refusal names."""
    point, value, error = triple
    if not (0 < point < math.inf and abs(value) <= LARGEST_LOG and 0 < error <= LARGEST_LOG):
        raise InputError(
            f"{option} {point:g} {value:g} {error:g} is not possible. Give β, ln(Z1/Z0) and "
            "its error, which must be positive."
        )
    return AbsoluteValue(point, value, error)


def _lattice_anchor(given: Any) -> tuple[int, AbsoluteValue]:
    """Return the Nt of a lattice and its anchor, from four numbers."""
    nt, *triple = numbers(given, "a lattice's anchor", 4)
    if not (nt > 0 and nt.is_integer()):
        raise InputError(f"--lattice-anchor: {nt:g} is no Nt. Give Nt, β, ln(Z1/Z0) and its error.")
    return int(nt), _anchor(triple, f"--lattice-anchor {nt:g}")


def read_options(
    beta: Sequence[float] | None = None,
    temperature: Any = None,
    reference: float | None = None,
    anchor: Sequence[Sequence[float]] = (),
    decay_constant: float | None = None,
    r0: float | None = None,
    scale: Path | str | None = None,
    continuum: bool = False,
    values: Path | str | None = None,
    r0_tc: float | None = None,
    lattice_anchor: Sequence[Sequence[float]] = (),
) -> AnalysisOptions:
    """Check the options of `analyze` or of `Run.results`, and read the files that they name."""
    betas = None if beta is None else [*dict.fromkeys(numbers(beta, "beta"))]
    temperatures = None if temperature is None else _temperatures(temperature)
    reference = None if reference is None else number(reference, "reference")
    decay_constant = None if decay_constant is None else number(decay_constant, "decay_constant")
    r0 = None if r0 is None else number(r0, "r0")
    r0_tc = None if r0_tc is None else number(r0_tc, "r0_tc")
    if betas and temperatures:
        raise InputError("--beta and --temperature both give the rows. Keep one.")
    positive: dict[str, Sequence[float | None]] = {
        "--temperature": [each.value for each in temperatures or ()],
        "--decay-constant": [decay_constant],
        "--r0": [r0],
        "--r0-tc": [r0_tc],
    }
    for name, given in positive.items():
        if not all(x is None or 1e-30 < x < 1e30 for x in given):
            raise InputError(f"{name} must be a positive number of a sensible size. Mend it.")
    return AnalysisOptions(
        betas=betas,
        temperatures=temperatures,
        reference=reference,
        anchors=tuple(_anchor(numbers(each, "an anchor", 3), "--anchor") for each in anchor),
        lattice_anchors=tuple(map(_lattice_anchor, lattice_anchor)),
        decay_constant=decay_constant,
        r0=r0,
        scale=_scale_table(scale) if scale else None,
        r0_tc=r0_tc,
        continuum=continuum,
        values=read_values(Path(values)) if values else None,
        values_folder=Path(values).parent if values else None,
    )
