"""The theories, by the value of the key `model`. With the key `quarks`, SU(3) becomes QCD."""

from collections.abc import Callable
from typing import NamedTuple

from hpc_muca.schema.config import Config
from hpc_muca.theories.gaussian.theory import gaussian_theory, with_gaussian_keys
from hpc_muca.theories.qcd.theory import qcd
from hpc_muca.theories.theory import Theory
from hpc_muca.theories.yang_mills.theory import with_gauge_keys, yang_mills


class Model(NamedTuple):
    """The two steps from a configuration to its theory. Either may raise `KeyProblem`."""

    # The first step fills in the model's own defaults, before the range of couplings is known.
    with_own_keys: Callable[[Config], Config]
    theory: Callable[[Config], Theory]  # the second step, which needs that range


def _su3_theory(config: Config) -> Theory:
    return qcd(config) if config.quarks else yang_mills(config)


MODELS = {
    "su3": Model(with_gauge_keys, _su3_theory),
    "gaussian": Model(with_gaussian_keys, gaussian_theory),
}


def theory_of(config: Config) -> Theory:
    """Return the theory of a configuration that has its range of couplings."""
    return MODELS[config.model].theory(config)
