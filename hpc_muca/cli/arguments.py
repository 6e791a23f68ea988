"""The command line."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from hpc_muca import __version__
from hpc_muca.errors import InputError
from hpc_muca.schema import values
from hpc_muca.schema.sections import HEAVIEST, LARGEST_RHO, LIGHTEST, Stout

COMMANDS = {
    "analyze": "analyse finished or running runs, merging or joining several",
    "status": "show how far a run has come",
    "archive": "make a small copy of a run, without its fields, to keep or to publish",
    "plan": "check a configuration, and forecast its memory, ranks and core-hours",
    "measure": "measure gauge files or a run's field, and the scales of their flow",
    "convert": "write such a field in another format",
    "examples": "write out the example configurations and job scripts",
    "bench": "time the kernels and whole updates",
}
ANALYSIS_OPTIONS = (
    "beta",
    "temperature",
    "reference",
    "anchor",
    "continuum",
    "decay_constant",
    "r0",
    "r0_tc",
    "scale",
    "values",
)
_LONGEST_FLOW_STEP = 0.15


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # argparse takes −1.2e1 and −5. for options, and has no public way to say otherwise.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _reader(
    read: Callable[[str], Any], wanted: str = "", valid: Any = None
) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            value = read(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None
        if valid and not valid(value):
            raise argparse.ArgumentTypeError(f"{text} is not possible. It must be {wanted}")
        return value

    return convert


def _set(parser: _Parser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key, as in --set production.updates=1e5",
    )
    parser.add_argument(
        "--nt",
        type=_reader(values.integer),
        metavar="N",
        help="of a study, take only one run: this lattice's, with the key seed",
    )


def _run(parser: _Parser) -> None:
    parser.description = "Compute χ(T) in SU(3) gauge theory. The same command resumes a run."
    listing = (f"  {name:10}{text}" for name, text in COMMANDS.items())
    parser.epilog = "\n".join(["other commands, each with its own --help:", *listing])
    parser.add_argument(
        "config",
        nargs="?",
        type=Path,
        metavar="CONFIG",
        help="the YAML file of a run or a study (default: hpc_muca.yaml, or else the demo)",
    )
    parser.add_argument(
        "--output",
        type=Path,
        metavar="DIR",
        help="the run's directory (default: runs/CONFIG's name)",
    )
    _set(parser)
    parser.add_argument(
        "--time-limit",
        type=_reader(values.duration),
        metavar="TIME",
        help="save and stop within this time, such as 90min or 24:00:00",
    )
    parser.add_argument("--version", action="version", version=f"hpc_muca {__version__}")


def _analyze(parser: _Parser) -> None:
    number = _reader(values.real)
    parser.add_argument("directories", nargs="+", type=Path, metavar="DIR")
    parser.add_argument("--beta", nargs="+", type=number, help="the rows of the table")
    parser.add_argument(
        "--temperature", nargs="+", type=number, metavar="T", help="the rows, in Tc"
    )
    parser.add_argument("--reference", type=number, metavar="BETA", help="where the ratio is 1")
    parser.add_argument(
        "--anchor",
        nargs=3,
        action="append",
        default=[],
        type=number,
        metavar=("BETA", "VALUE", "ERROR"),
        help="a known ln(Z1/Z0) on this lattice; may be repeated",
    )
    parser.add_argument("--continuum", action="store_true", help="extrapolate runs at several Nt")
    parser.add_argument("--decay-constant", type=number, metavar="GEV", help="the axion's f_a")
    parser.add_argument("--r0", type=number, metavar="FM", help="the scale r0 in physical units")
    parser.add_argument("--r0-tc", type=number, metavar="X", help="r0·Tc, which gives T/Tc")
    parser.add_argument(
        "--scale", type=Path, metavar="FILE", help="your own table of β and r0/a, or built-in"
    )
    parser.add_argument(
        "--values", type=Path, metavar="FILE", help="a table of values measured on saved fields"
    )
    parser.add_argument(
        "--output", type=Path, metavar="DIR", help="write the results, plots and report here"
    )


def _status(parser: _Parser) -> None:
    parser.add_argument("directory", type=Path, metavar="DIR")


def _archive(parser: _Parser) -> None:
    _status(parser)
    parser.add_argument("target", type=Path, metavar="OUT", help="a new directory")


def _plan(parser: _Parser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG")
    _set(parser)
    parser.add_argument(
        "--error",
        type=_reader(values.real, "from 1e-6 to 100", lambda x: 1e-6 <= x <= 100),
        metavar="E",
        help="the error to aim for in ln χ (default: production.target_error, else 0.1)",
    )
    parser.add_argument(
        "--ranks",
        type=_reader(values.integer, "from 1 to 100000", lambda n: 1 <= n <= 10**5),
        metavar="N",
        help="plan the job for this rank count (default: the most that need no further walkers)",
    )


def _examples(parser: _Parser) -> None:
    parser.add_argument("directory", nargs="?", type=Path, default=Path(), metavar="DIR")


def _field(parser: _Parser, count: str | None = None) -> None:
    text = "a gauge file, a checkpoint or a run's directory"
    parser.add_argument("field", nargs=count, type=Path, metavar="FIELD", help=text)
    parser.add_argument(
        "--lattice",
        nargs=4,
        type=_reader(values.integer, "from 1 to 65536", lambda n: 1 <= n <= 2**16),
        metavar=("Nt", "Nx", "Ny", "Nz"),
        help="the extents, for a file that lacks them",
    )
    parser.add_argument("--sector", type=int, choices=(0, 1), help="which of a run's fields")
    parser.add_argument("--walker", type=int, default=0, metavar="N", help="likewise (default: 0)")


def _convert(parser: _Parser) -> None:
    _field(parser)
    parser.add_argument("target", type=Path, metavar="OUT")
    parser.add_argument("--to", type=str.lower, choices=("openqcd", "nersc", "ildg"), required=True)


def _measure(parser: _Parser) -> None:
    _field(parser, "+")
    positive = _reader(values.real, "positive", lambda x: x > 0)
    parser.add_argument("--scale-table", type=Path, metavar="FILE", help="add β and r0/a to it")
    parser.add_argument("--beta", type=positive, help="the coupling of that row")
    parser.add_argument("--r0-over-w0", type=positive, metavar="X", help="r0/a is X times w0/a")
    parser.add_argument(
        "--flow-time",
        type=_reader(values.real, "from 0 to 1000", lambda t: 0 <= t <= 1000),
        default=0.0,
        metavar="T",
        help="measure after this much Wilson flow (default: 0)",
    )
    parser.add_argument(
        "--flow-step",
        type=_reader(
            values.real,
            f"from 0.0001 to {_LONGEST_FLOW_STEP}, above which the flow is unstable",
            lambda step: 1e-4 <= step <= _LONGEST_FLOW_STEP,
        ),
        default=0.01,
        metavar="E",
        help="the longest Runge–Kutta step (default: 0.01)",
    )
    parser.add_argument(
        "--quark-mass",
        type=_reader(values.real, f"from {LIGHTEST:g} to {HEAVIEST:g}", _is_mass),
        metavar="M",
        help="also measure Symanzik's action, the lowest eigenvalues, and the pion at this mass",
    )
    parser.add_argument(
        "--stout-steps",
        type=_reader(values.integer, "from 0 to 20", lambda n: 0 <= n <= 20),
        metavar="N",
        help="smear the links of those quarks (default: 0)",
    )
    parser.add_argument(
        "--stout-rho",
        type=_reader(values.real, f"up to {LARGEST_RHO}", lambda rho: 0 < rho <= LARGEST_RHO),
        metavar="R",
        help=f"the size of such a step (default: {Stout().rho})",
    )


def _is_mass(mass: float) -> bool:
    return LIGHTEST <= mass <= HEAVIEST


def _bench(parser: _Parser) -> None:
    parser.add_argument(
        "--lattice",
        nargs=4,
        type=_reader(values.integer, "even and at least 4", lambda n: n >= 4 and n % 2 == 0),
        default=[8, 8, 8, 8],
        metavar=("Nt", "Nx", "Ny", "Nz"),
        help="default: 8 8 8 8",
    )
    parser.add_argument(
        "--openqcd", type=Path, metavar="YM1", help="also time this ym1, built for the same lattice"
    )


def split_command(words: Sequence[str]) -> tuple[str, list[str]]:
    if words and words[0] in COMMANDS:
        return words[0], list(words[1:])
    return "run", list(words)


def asks_for_text(words: Sequence[str]) -> bool:
    """Help and the version need no MPI."""
    return bool({"-h", "--help", "--version"} & set(words))


def parse(command: str, words: Sequence[str], speaks: bool) -> argparse.Namespace:
    if asks_for_text(words) and not speaks:
        raise SystemExit(0)
    parser = _Parser(
        prog="hpc-muca" if command == "run" else f"hpc-muca {command}",
        description=COMMANDS.get(command),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # an abbreviation could be broken by any later option
    )
    define = {
        "analyze": _analyze,
        "status": _status,
        "archive": _archive,
        "plan": _plan,
        "measure": _measure,
        "convert": _convert,
        "examples": _examples,
        "bench": _bench,
    }
    define.get(command, _run)(parser)
    if command != "run":
        parser.add_argument("--json", action="store_true", help="print one JSON document")
    return parser.parse_args(words)
