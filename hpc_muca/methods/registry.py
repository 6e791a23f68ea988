"""The methods, by the value of the key `method`."""

from __future__ import annotations

from hpc_muca.methods.charge.method import ChargeMethod
from hpc_muca.methods.method import Method
from hpc_muca.methods.multicanonical.method import MulticanonicalMethod
from hpc_muca.methods.slope.method import SlopeMethod
from hpc_muca.schema.config import Config

METHODS: dict[str, type[Method]] = {
    kind.name: kind for kind in (MulticanonicalMethod, SlopeMethod, ChargeMethod)
}


def method_of(config: Config) -> Method:
    return METHODS[config.method](config)
