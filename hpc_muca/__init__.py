"""The topological susceptibility of hot SU(3) gauge theory by multicanonical reweighting.

The public interface is the command line, the configuration keys, results.json and the stored
files. Every module inside this package is internal and may change in any release.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
