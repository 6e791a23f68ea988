"""Random runs of the Gaussian model, whose answers are exact: is any wrong one marked reliable?

    python tests/random_runs.py FIRST COUNT [--jobs N]

Run number n has the seed n, and a configuration drawn from it. Three in ten are well posed and
choose their own length, and two in ten are well posed and amply long. The others have any length,
range, weight and windows, and up to 100 walkers. Some slopes are strongly curved, and some chains
have a few slow variables that hardly show in S.
"""

import argparse
import json
import math
import re
import sys
from collections import Counter
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np
from simulation import Simulation
from slow_gaussian import SlowMode

from hpc_muca.config.resolving import resolve
from hpc_muca.errors import Failure

METHODS = "multicanonical", "slope", "charge"
ESTIMATORS = "plain", "improved", "control_variate"
_WELL_POSED, _OWN_LENGTH = 0.5, 0.6  # the share of all runs, and that of those
_MOST_UPDATES = 50_000  # of all chains, after which a hopeless run is stopped like one out of time
_MOST_OWN_UPDATES = 150_000  # likewise, where the run chooses its length


class Case(NamedTuple):
    keys: dict
    walkers: int
    is_ample: bool
    slow: SlowMode | None = None

    @property
    def has_own_length(self):
        return "production.updates" not in self.keys


class SectorCheck(NamedTuple):
    number: int
    case: Case
    reliable: bool
    pulls: list[float]
    codes: list[str]
    warnings: list[str]


class Draw:
    def __init__(self, number):
        self._chance = np.random.default_rng([number, 2103])

    def among(self, *choices):
        return choices[self._chance.integers(len(choices))]

    def between(self, low, high):
        """Evenly in the logarithm."""
        return float(np.exp(self._chance.uniform(math.log(low), math.log(high))))

    def count(self, low, high):
        return round(self.between(low, high))

    def chance(self, share):
        return bool(self._chance.random() < share)


def _hmc(length, steps):
    return {
        "update.integrator": "leapfrog",
        "update.trajectory_length": length,
        "update.steps": steps,
    }


def _ratio_case(draw, method, is_ample):
    variables, low = draw.count(8, 300 if is_ample else 2000), draw.between(0.5, 2)
    extra, is_slope = draw.among(0, 2, 6, 22), method == "slope"
    widths = draw.between(0.5, 3 if is_ample else 12) * (1 + is_slope)
    span = min(widths / math.sqrt((variables + extra) / 2), math.log(3 if is_ample else 20))
    high, walkers = low * math.exp(span), draw.count(1, 16 if is_ample else 100)
    windows = 1 if is_slope else draw.among(1, 1, 1, "auto", draw.count(2, 4 if is_ample else 30))
    variables *= 1 if windows == 1 else 10  # for three times the widths
    keys = {
        "gaussian.variables": variables,
        "gaussian.extra": extra,
        "beta.min": low,
        "beta.max": high,
        "beta.report": [math.sqrt(low * high), high],
        "estimator": draw.among(*ESTIMATORS),
        "topology.check_every": draw.among(1, 2, 3) if is_ample else draw.count(1, 10),
        "topology.block_lengths": draw.among("fixed", "varied"),
        "update.algorithm": draw.among("heatbath", "hmc"),
        "weight.windows": windows,
        "production.updates": draw.count(150, 3000),
    }
    if draw.chance(0.75):
        keys["gaussian.bound"] = draw.between(1 if is_ample else 0.2, 3.5) / math.sqrt(low)
    if keys["update.algorithm"] == "hmc":
        length = draw.between(0.8 if is_ample else 0.15, 1.4)
        steps = math.ceil(length * (variables + extra) ** 0.25 / (1.2 if is_ample else 1.5))
        keys |= _hmc(length / math.sqrt(high), steps)
    if is_slope:
        keys["slope.points"] = draw.among(3, 3, 4, 5) if is_ample else draw.among(3, 3, 4, 6)
        keys["slope.settling"] = draw.count(10, 30) if is_ample else draw.count(2, 30)
    elif windows == 1 and not is_ample and draw.chance(0.4):
        keys |= {  # a W that is frozen after hardly any building
            "weight.builder": "paper",
            "weight.initial_change": draw.between(0.01, 0.3),
            "weight.knots": draw.count(4, 12),
        }
    if is_ample:
        keys["production.updates"] = 3000 if is_slope else 4000
    return Case(keys, walkers, is_ample)


def _curved(draw, case):
    """The bound is most of the ratio, and its slope bends within one gap between the couplings."""
    keys, low = dict(case.keys), case.keys["beta.min"]
    high = low * draw.between(4, 50)
    for key in _hmc(0, 0):
        keys.pop(key, None)
    keys |= {
        # The control variate needs a variable that is not the confined one.
        "gaussian.variables": draw.count(1 if keys["estimator"] == "plain" else 2, 6),
        "gaussian.extra": draw.among(0, 0, 2),
        "gaussian.bound": draw.between(0.4, 1.5) / math.sqrt(low),
        "beta.max": high,
        "beta.report": [math.sqrt(low * high), high],
        "update.algorithm": "heatbath",
        "slope.points": 3,
    }
    return case._replace(keys=keys)


def _slowed(draw, case):
    """Up to a twentieth of the variables are slow. Two times in three they are watched."""
    count = draw.count(1, max(case.keys["gaussian.variables"] / 20, 1))
    return case._replace(slow=SlowMode(count, draw.between(5, 40), draw.chance(2 / 3)))


def _with_own_length(draw, case):
    """Where the default error would take too long to test, the run gets a target of its own."""
    keys = {key: value for key, value in case.keys.items() if key != "production.updates"}
    if "beta.min" in keys:
        modes = keys["gaussian.variables"] + keys["gaussian.extra"]
        widths = math.sqrt(modes / 2) * math.log(keys["beta.max"] / keys["beta.min"])
        if widths > 4 or draw.chance(0.3):
            keys["production.target_error"] = widths * draw.between(0.04, 0.1)
    return case._replace(keys=keys)


def _charge_case(draw, is_ample):
    beta, reach = draw.between(0.5, 2), draw.between(1.8, 2.8 if is_ample else 4)
    keys = {
        "gaussian.variables": draw.count(2, 12),
        "gaussian.bound": reach / math.sqrt(beta),
        "beta.report": [beta],
        "update.algorithm": "hmc",
        "production.updates": 5000 if is_ample else draw.count(200, 5000),
        **_hmc(draw.between(0.8 if is_ample else 0.3, 1.3) / math.sqrt(beta), 2),
    }
    if draw.chance(0.7):
        places = np.linspace(0, 1.2, draw.among(4, 5, 6))
        bias = -((places * reach) ** 2) / 2.2 * draw.between(*(0.7, 1) if is_ample else (0.2, 2))
        if not is_ample and draw.chance(0.6):
            bias[draw.count(1, len(bias)) - 1] += draw.among(1, 1, -1) * draw.between(1, 9)
        keys |= {"charge.bias": bias.tolist(), "charge.highest": 1.2}
    return Case(keys, draw.count(1, 8 if is_ample else 100), is_ample)


def case(number):
    draw, method = Draw(number), METHODS[number % 3]
    is_ample = draw.chance(_WELL_POSED)
    has_own_length = is_ample and draw.chance(_OWN_LENGTH)
    found = (
        _charge_case(draw, is_ample) if method == "charge" else _ratio_case(draw, method, is_ample)
    )
    can_be_slow = found.keys["update.algorithm"] == "heatbath" and (has_own_length or not is_ample)
    if method == "slope" and draw.chance(0.3):
        found = _curved(draw, found)
    elif can_be_slow and draw.chance(0.6):
        found = _slowed(draw, found)
    if has_own_length:
        found = _with_own_length(draw, found)
    elif not is_ample and draw.chance(0.5):  # long enough to pass the mere counts
        found.keys["production.updates"] = draw.count(4000, 12_000)
    common = {"model": "gaussian", "method": method, "seed": number, "thermalisation.tuning": 0}
    common["thermalisation.measuring"] = 100 if is_ample else draw.count(10, 100)
    return found._replace(keys=common | {"thermalisation.heating": 10} | found.keys)


def pulls(keys, found):
    def inside(beta):
        return math.erf(keys.get("gaussian.bound", math.inf) * math.sqrt(beta / 2))

    if keys["method"] == "charge":
        rows = [row for row in found["couplings"] if "error" in row]
        misses = [row["ln_z1_over_z0"] - math.log(1 / inside(row["beta"]) - 1) for row in rows]
    else:
        rows, low = found["ratios"], keys["beta.min"]
        exact = (
            math.log(inside(beta) / inside(low)) - keys["gaussian.extra"] / 2 * math.log(beta / low)
            for beta in keys["beta.report"]
        )
        misses = [row["ln_ratio"] - value for row, value in zip(rows, exact, strict=True)]
    return [miss / max(row["error"], 1e-300) for miss, row in zip(misses, rows, strict=True)]


def simulated(drawn):
    run = Simulation(description=resolve(drawn.keys), slow=drawn.slow)
    most = _MOST_OWN_UPDATES if drawn.has_own_length else _MOST_UPDATES
    return run.run_to_its_end(drawn.walkers, most)


def judge(number, simulate=simulated):
    drawn = case(number)
    try:
        found = simulate(drawn).results()
    except Failure as refusal:
        return SectorCheck(number, drawn, False, [], ["no_result"], [str(refusal)])
    if re.search("NaN|Infinity", json.dumps(found)):  # results.json could not be written
        return SectorCheck(number, drawn, True, [math.inf], ["not_finite"], [])
    warnings = found["warning_codes"], found["warnings"]
    return SectorCheck(number, drawn, found["reliable"], pulls(drawn.keys, found), *warnings)


def _reliable_share(verdicts):
    return float(np.mean([verdict.reliable for verdict in verdicts])) if verdicts else math.nan


class Summary(NamedTuple):
    runs: int
    reliable: int
    width: float  # the root mean square pull of the reliable ones
    mean: float  # their mean pull
    largest: float
    ample_share: float  # of the well-posed, amply long runs that are reliable
    own_share: float  # of the runs that choose their own length, likewise
    caught: int  # unreliable runs that are over 4.5σ off

    @classmethod
    def of(cls, verdicts):
        trusted = [verdict for verdict in verdicts if verdict.reliable]
        values = np.array([pull for verdict in trusted for pull in verdict.pulls] or [math.nan])
        well_posed = [verdict for verdict in verdicts if verdict.case.is_ample]
        return cls(
            len(verdicts),
            len(trusted),
            math.sqrt(np.mean(values**2)),
            float(values.mean()),
            float(abs(values).max()),
            _reliable_share([v for v in well_posed if not v.case.has_own_length]),
            _reliable_share([v for v in well_posed if v.case.has_own_length]),
            sum(max(map(abs, v.pulls), default=0) > 4.5 for v in verdicts if not v.reliable),
        )

    @property
    def passes(self):
        has_right_errors = 0.85 <= self.width <= 1.15 and self.largest <= 4.5
        return has_right_errors and min(self.ample_share, self.own_share) >= 0.9


GROUPS = {
    **{name: lambda case, name=name: case.keys["method"] == name for name in METHODS},
    "three couplings": lambda case: case.keys.get("slope.points") == 3,
    "windows": lambda case: case.keys.get("weight.windows", 1) != 1,
    "a slow mode": lambda case: case.slow,
    "their own length": lambda case: case.has_own_length,
    "all": lambda case: True,
}


def report(verdicts):
    print("| runs | all | reliable | width | mean | largest | ample | own length | caught |")
    row = "| {} | {} | {} | {:.2f} | {:.2f} | {:.1f} | {:.0%} | {:.0%} | {} |"
    for name, belongs in GROUPS.items():
        print(row.format(name, *Summary.of([v for v in verdicts if belongs(v.case)])))
    print(Counter(code for verdict in verdicts for code in set(verdict.codes)))
    for verdict in verdicts:
        is_far_off = verdict.reliable and max(map(abs, verdict.pulls)) > 3.5
        if is_far_off or (verdict.case.is_ample and not verdict.reliable):
            print(verdict)
    return Summary.of(verdicts).passes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    with Pool(options.jobs) as pool:
        verdicts = pool.map(judge, range(options.first, options.first + options.count), 1)
    sys.exit(not report(verdicts))


if __name__ == "__main__":
    main()
