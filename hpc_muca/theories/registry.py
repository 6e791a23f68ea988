"""The theories, by the value of the key `model`. With `quarks`, SU(3) becomes QCD."""

from __future__ import annotations

from hpc_muca.schema.config import Config
from hpc_muca.theories.gaussian.theory import GaussianModel
from hpc_muca.theories.qcd.theory import Qcd
from hpc_muca.theories.theory import Theory
from hpc_muca.theories.yang_mills.theory import YangMills

THEORIES: dict[str, type[Theory]] = {kind.name: kind for kind in (YangMills, GaussianModel)}


def theory_of(config: Config) -> Theory:
    kind = THEORIES[config.model]
    return Qcd(config) if kind is YangMills and config.quarks else kind(config)
