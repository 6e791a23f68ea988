"""The methods, by the value of the key `method`."""

from hpc_muca.methods.charge.method import CHARGE
from hpc_muca.methods.multicanonical.method import MULTICANONICAL
from hpc_muca.methods.slope.method import SLOPE

METHODS = {method.name: method for method in (MULTICANONICAL, SLOPE, CHARGE)}
