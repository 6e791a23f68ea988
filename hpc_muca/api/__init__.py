"""The Python API, which reads stored runs. Import its names from `hpc_muca` itself."""

from hpc_muca.api.curves import Curve
from hpc_muca.api.run import Run, open_run

__all__ = ["Curve", "Run", "open_run"]
