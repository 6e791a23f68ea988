"""The commands and options of the command line. Each command's handler is in `commands`."""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from hpc_muca import __version__
from hpc_muca.cli import commands
from hpc_muca.errors import InputError
from hpc_muca.schema import values
from hpc_muca.schema.sections import HEAVIEST, LARGEST_RHO, LIGHTEST, Stout
from hpc_muca.schema.study import label

RUN = "run"  # the internal name of the command that the user calls without a name
# The commands with a name, each with its description in --help.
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
_LONGEST_FLOW_STEP = 0.15  # with longer steps, the integration of the gradient flow is unstable


class _Parser(argparse.ArgumentParser):
    """A parser that raises `InputError` for a fault, where argparse would print and exit."""

    def __init__(self, **options: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # an abbreviation could be broken by any later option
            **options,
        )
        # argparse takes −1.2e1 and −5. for options, and has no public way to say otherwise.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _reader(
    read: Callable[[str], Any], wanted: str = "", valid: Callable[[Any], bool] | None = None
) -> Callable[[str], Any]:
    """Return an argparse type that reads a value, and refuses it if `valid` does.

    `wanted` describes the valid values, and completes the sentence "It must be …".
    """

    def convert(text: str) -> Any:
        try:
            value = read(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None
        if valid and not valid(value):
            raise argparse.ArgumentTypeError(f"{text} is not possible. It must be {wanted}")
        return value

    return convert


def _add_overrides(parser: _Parser) -> None:
    """Add the options that change a configuration's keys, or choose one run of a study."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key, as in --set production.updates=1e5",
    )
    parser.add_argument(
        "--nt",
        type=_reader(label),
        metavar="N",
        help="of a study, make only one run: that of the lattice with this Nt, and of the key seed "
        "(a second volume at Nt = 8 is called 8b)",
    )


def _define_run(parser: _Parser) -> None:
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
    _add_overrides(parser)
    parser.add_argument(
        "--time-limit",
        type=_reader(values.duration),
        metavar="TIME",
        help="save and stop within this time, such as 90min or 24:00:00",
    )
    parser.add_argument("--version", action="version", version=f"hpc_muca {__version__}")


def _define_analyze(parser: _Parser) -> None:
    number = _reader(values.real)
    parser.add_argument("directories", nargs="+", type=Path, metavar="DIR")
    parser.add_argument("--beta", nargs="+", type=number, help="the rows of the table")
    parser.add_argument(
        "--temperature", nargs="+", metavar="T", help="the rows, like 500MeV or 1GeV, or bare in Tc"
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
    parser.add_argument(
        "--lattice-anchor",
        nargs=4,
        action="append",
        default=[],
        type=number,
        metavar=("NT", "BETA", "VALUE", "ERROR"),
        help="the same on the lattice with this Nt, for a continuum limit; may be repeated",
    )
    parser.add_argument("--continuum", action="store_true", help="extrapolate runs at several Nt")
    parser.add_argument("--decay-constant", type=number, metavar="GEV", help="the axion's f_a")
    parser.add_argument("--r0", type=number, metavar="FM", help="the scale r0 in physical units")
    parser.add_argument("--r0-tc", type=number, metavar="X", help="r0·Tc, which gives T/Tc")
    parser.add_argument(
        "--scale",
        type=Path,
        metavar="FILE",
        help="your own table of β and r0/a or a in fm, or the word built-in",
    )
    parser.add_argument(
        "--values", type=Path, metavar="FILE", help="a table of values measured on saved fields"
    )
    parser.add_argument(
        "--output", type=Path, metavar="DIR", help="write the results, plots and report here"
    )


def _define_plan(parser: _Parser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG")
    _add_overrides(parser)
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
        help="plan the job for this rank count (default: as many as are used well)",
    )
    count = _reader(values.integer, "from 1 to 10000000", lambda n: 1 <= n <= 10**7)
    parser.add_argument(
        "--cores-per-node", type=count, metavar="N", help="fill whole nodes of so many cores"
    )
    parser.add_argument(
        "--most-ranks",
        type=count,
        default=1024,
        metavar="N",
        help="the most ranks that one job may have (default: 1024)",
    )
    parser.add_argument(
        "--longest-time",
        type=_reader(values.duration, "of at least 10min", lambda seconds: seconds >= 600),
        default="24h",
        metavar="TIME",
        help="the site's longest time limit, such as 48h or 2-00:00:00 (default: 24h)",
    )
    parser.add_argument(
        "--largest-array",
        type=count,
        default=1001,
        metavar="N",
        help="the site's MaxArraySize, which scontrol show config gives (default: 1001)",
    )
    parser.add_argument(
        "--script", type=Path, metavar="FILE", help="write the job script that carries out the plan"
    )


def _add_field(parser: _Parser, count: str | None = None) -> None:
    """Add the options that choose a gauge field. `count` is argparse's `nargs` for the files."""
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


def _define_convert(parser: _Parser) -> None:
    _add_field(parser)
    parser.add_argument("target", type=Path, metavar="OUT")
    parser.add_argument("--to", type=str.lower, choices=("openqcd", "nersc", "ildg"), required=True)


def _define_measure(parser: _Parser) -> None:
    _add_field(parser, "+")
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
        type=_reader(
            values.real, f"from {LIGHTEST:g} to {HEAVIEST:g}", lambda m: LIGHTEST <= m <= HEAVIEST
        ),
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


def _define_bench(parser: _Parser) -> None:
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


def _build_parser() -> _Parser:
    """Return the parser of all commands. Each sets `handler` to the function that performs it."""
    parser = _Parser(prog="hpc-muca", add_help=False)
    subparsers = parser.add_subparsers()

    def add_command(name: str, handler: Callable[[argparse.Namespace], None]) -> _Parser:
        command = subparsers.add_parser(name, description=COMMANDS[name])
        command.set_defaults(handler=handler, parser=command)
        return command

    listing = "".join(f"\n  {name:10}{text}" for name, text in COMMANDS.items())
    run = subparsers.add_parser(
        RUN,
        prog=parser.prog,
        description="Compute the topological susceptibility χ(T) of hot QCD or SU(3) gauge theory. "
        "The same command resumes a run.",
        epilog=f"other commands, each with its own --help:{listing}",
    )
    run.set_defaults(handler=commands.run, parser=run, command_names=[*COMMANDS])
    _define_run(run)
    _define_analyze(add_command("analyze", commands.analyze))
    add_command("status", commands.status).add_argument("directory", type=Path, metavar="DIR")
    archive = add_command("archive", commands.archive)
    archive.add_argument("directory", type=Path, metavar="DIR")
    archive.add_argument("target", type=Path, metavar="OUT", help="a new directory")
    _define_plan(add_command("plan", commands.plan))
    _define_measure(add_command("measure", commands.measure))
    _define_convert(add_command("convert", commands.convert))
    add_command("examples", commands.examples).add_argument(
        "directory", nargs="?", type=Path, default=Path(), metavar="DIR"
    )
    _define_bench(add_command("bench", commands.bench))
    for name in COMMANDS:
        subparsers.choices[name].add_argument(
            "--json", action="store_true", help="print one JSON document"
        )
    return parser


def command_in(words: Sequence[str]) -> str:
    """Return the command that the first word names, or `RUN` if it names none."""
    return words[0] if words and words[0] in COMMANDS else RUN


def asks_for_text(words: Sequence[str]) -> bool:
    """Return whether the user asks only for help or for the version, which need no MPI."""
    return bool({"-h", "--help", "--version"} & set(words))


def parse(words: Sequence[str], process: argparse.Namespace) -> argparse.Namespace:
    """Return `process`, which `commands` describes, with the options and their `handler` added."""
    if asks_for_text(words) and not process.speaks:
        raise SystemExit(0)
    if command_in(words) == RUN:  # argparse has no default subcommand
        words = [RUN, *words]
    options, unknown = _build_parser().parse_known_args(words, process)
    if unknown:  # parse_args would refer the user to the general help, and not to the command's
        options.parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    return options
