"""The cache of compiled kernels, which uses one folder and no other.

A compiled kernel depends on the vector width and on every file of this package's kernels. numba's
own cache knows of neither, and where it cannot write to the folder that it is given, it silently
takes another. So it is never switched on, and `KernelCache` stands in its place.

Each compiled kernel is one file: a checksum, and then the pickled code. There is no index that two
jobs could write at once. A file that cannot be read or written costs only the time to compile.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from hpc_muca.kernels.cpu import KIND

_CHECKSUM_BYTES = 32  # the length of a SHA-256 digest
_may_warn = True


def keep_quiet() -> None:
    """Suppress all further warnings about the cache. Every rank but the first calls this."""
    global _may_warn
    _may_warn = False


def _warn_once(text: str) -> None:
    if _may_warn:
        print(f"hpc_muca: warning: {text}", file=sys.stderr, flush=True)
    keep_quiet()


def cache_directory(vector_bits: int) -> Path:
    """Return the folder for these kernel sources, this CPU and this width. It need not exist."""
    machine = KIND, numba.__version__, llvmlite.__version__, sys.implementation.cache_tag
    digest = hashlib.sha256(repr(machine).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    root = Path(os.environ.get("HPC_MUCA_CACHE") or Path(home, "hpc_muca"))
    return root / f"{digest.hexdigest()[:16]}-{vector_bits}"


class KernelCache(NullCache):  # type: ignore[misc]  # numba has no types
    """The compiled forms of one function, under the method names that numba's dispatcher calls."""

    def __init__(self, function: Callable[..., Any], directory: Path) -> None:
        code = function.__code__
        source = hashlib.sha256(Path(code.co_filename).read_bytes()).hexdigest()
        self._directory = directory
        self._name = function.__name__
        self._identity = directory.name, function.__module__, code.co_firstlineno, source

    def _path(self, signature: Any, codegen: Any) -> Path:
        """Return the file of the kernel for these argument types.

        This raises `RuntimeError` if the folder is in a home directory that this user does not
        have.
        """
        key = self._identity, str(signature), codegen.magic_tuple()
        digest = hashlib.sha256(repr(key).encode()).hexdigest()
        return self._directory.expanduser() / f"{self._name}-{digest[:24]}.kernel"

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        """Return the compiled kernel for these argument types, or None to have it compiled."""
        context.refresh()
        try:
            path = self._path(signature, context.codegen())
            contents = path.read_bytes()
        except (OSError, RuntimeError):  # if the folder is at fault, saving will say so
            return None
        checksum, code = contents[:_CHECKSUM_BYTES], contents[_CHECKSUM_BYTES:]
        if checksum != _checksum(path, code):
            _warn_once(f"the kernel cache {path.parent} has damaged files; compiling them anew.")
            return None
        return CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Any, compiled: CompileResult) -> None:
        """Store a compiled kernel, or warn once if the folder cannot be written."""
        if compiled.library.has_dynamic_globals:  # it holds addresses of this process
            return
        code = dumps(compiled._reduce())
        try:
            path = self._path(signature, compiled.codegen)
            _write_atomically(path, _checksum(path, code) + code)
        except (OSError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or error
            _warn_once(
                f"cannot write to the kernel cache {self._directory} ({cause}), so every start "
                "compiles anew. Free some space, or set HPC_MUCA_CACHE to another folder."
            )


def _checksum(path: Path, code: bytes) -> bytes:
    """Return a checksum of the code and the file's name, so that no kernel passes for another."""
    return hashlib.sha256(path.name.encode() + code).digest()


def _write_atomically(path: Path, contents: bytes) -> None:
    """Write a temporary file and rename it, so that another job never reads half a file."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(contents)
        temporary.replace(path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
