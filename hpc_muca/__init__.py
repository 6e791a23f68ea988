"""The topological susceptibility of hot QCD and SU(3) gauge theory on the lattice.

The public interface is the names exported here, the command line, the configuration keys,
results.json and the stored files. Every module inside this package is internal and may change in
any release. Start with `open_run`; `docs/python.md` has examples.
"""

from typing import TYPE_CHECKING, Any

from hpc_muca.errors import Failure

if TYPE_CHECKING:
    from hpc_muca.api import Curve, Run, open_run

__version__ = "0.3.0"
__all__ = ["Curve", "Failure", "Run", "__version__", "open_run"]


def __getattr__(name: str) -> Any:
    """Import the API on first use, so that the command line can set numpy's threads before that."""
    if name not in __all__:
        raise AttributeError(f"module 'hpc_muca' has no attribute {name!r}")
    from hpc_muca import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
