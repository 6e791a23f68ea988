"""The theories, by the value of the key `model`."""

from __future__ import annotations

from hpc_muca.schema.config import Config
from hpc_muca.theories.gaussian.theory import GaussianModel
from hpc_muca.theories.theory import Theory
from hpc_muca.theories.yang_mills.theory import YangMills

THEORIES: dict[str, type[Theory]] = {kind.name: kind for kind in (YangMills, GaussianModel)}


def theory_of(config: Config) -> Theory:
    return THEORIES[config.model](config)
