"""A CSV table of the user's own scale r₀/a against β, to which each ensemble adds one row."""

from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.storage.directory import write_atomically
from hpc_muca.tools.flow_scales import FlowScales

_HEADER = b"beta,r0/a,error\n"


def earlier_rows(path: Path, beta: float) -> bytes:
    """Return the text of the table so far, or only the header if the file does not exist.

    Raise `InputError` if the file is not such a table, or if it has a row at this β already.
    """
    text = path.read_bytes() if path.exists() else _HEADER
    if not text.startswith(_HEADER):
        raise InputError(f"{path} is no table that measure has begun. Choose another file.")
    if f"\n{beta!r},".encode() in text:
        raise InputError(f"{path} has a row at β = {beta} already. Remove it, or choose another.")
    return text.rstrip() + b"\n"


def add_row(path: Path, beta: float, scales: FlowScales | None, r0_over_w0: float) -> None:
    """Append r₀/a = `r0_over_w0` × w₀/a at this β, with its error, if w₀ is reliable."""
    if not (scales and scales.reliable and scales.w0 and scales.w0.error):
        raise InputError(f"there is no reliable w0 for {path}. Give more fields, or a longer flow.")
    row = f"{beta!r},{r0_over_w0 * scales.w0.value:.6g},{r0_over_w0 * scales.w0.error:.2g}\n"
    write_atomically(path, earlier_rows(path, beta) + row.encode())
