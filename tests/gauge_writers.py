"""Gauge files as other codes write them, sharing nothing with the package's writers."""

import struct
import zlib

import numpy as np
import plain
import pytest

from hpc_muca.errors import InputError
from hpc_muca.lattice.domain import ALONE
from hpc_muca.parallel.world import World
from hpc_muca.storage.gauge_files import FieldChoice, verify

WORLD = World(ALONE)
FIELD = plain.gauge_transformed(plain.random_field((4, 4, 6, 4), seed=3), seed=4)


def opened(path, **choice):
    file = FieldChoice(path, **choice).open()
    verify(WORLD, file)
    return file


def whole(file):
    return file.links(tuple(slice(0, n) for n in file.lattice))


def read(path, **choice):
    return whole(opened(path, **choice))


def why_refused(path, **choice):
    with pytest.raises(InputError) as caught:
        opened(path, **choice)
    assert str(caught.value).startswith(f"{path} ")
    return str(caught.value).removeprefix(str(path))


def mean_plaquette(u):
    return 1 - plain.action(u) / (6 * u[..., 0, 0, 0].size)


def lexical(u, dtype, rows=None):
    return u.transpose(0, 3, 2, 1, 4, 5, 6)[..., [1, 2, 3, 0], :rows, :].astype(dtype).tobytes()


def space_first(u):
    return *u.shape[1:4], u.shape[0]


def openqcd(u, folder):
    plain.write_openqcd(folder / "openqcd", u)
    return (folder / "openqcd").read_bytes()


def nersc(u, dtype=">c16", rows=3, **changes):
    """A key that is set to None is left out."""
    data, is_su3 = lexical(u, dtype, rows), u.shape[-1] == 3
    keys = {
        "DATATYPE": "4D_SU3_GAUGE" + "_3x3" * (rows != 2),
        **{f"DIMENSION_{n}": extent for n, extent in enumerate(space_first(u), 1)},
        "CHECKSUM": f"{np.frombuffer(data, f'{dtype[0]}u4').sum(dtype='u4'):x}",
        "PLAQUETTE": f"{mean_plaquette(u) if is_su3 else 0.5:.10f}",
        "LINK_TRACE": f"{plain.trace(u).real.mean() / 3:.10f}",
        "FLOATING_POINT": f"IEEE{4 * int(dtype[2:])}{'BIG' if dtype[0] == '>' else 'LITTLE'}",
    } | changes
    lines = "".join(f"{key} = {value}\n" for key, value in keys.items() if value is not None)
    return f"BEGIN_HEADER\n{lines}END_HEADER\n".encode() + data


def _rotated_sums(words):
    sums = [0, 0]
    for n, word in enumerate(words):
        sums[0] ^= word << n % 29
        sums[1] ^= word << n % 31
    return [(total ^ total >> 32) % 2**32 for total in sums]


def milc(u, dtype="<c8", site_list=False):
    data, order = lexical(u, dtype), dtype[0]
    sums = _rotated_sums(np.frombuffer(data, f"{order}u4").tolist())
    head = struct.pack(f"{order}5i64si", 20103, *space_first(u), b"Mon Jan  1", site_list)
    sites = np.arange(u[..., 0, 0, 0].size * site_list).astype(f"{order}i4").tobytes()
    return head + sites + struct.pack(f"{order}2I", *sums) + data


def lime(*records):
    return b"".join(
        struct.pack(">IHHQ128s", 0x456789AB, 1, 0, len(data), name.encode())
        + data
        + bytes(-len(data) % 8)
        for name, data in records
    )


def xml(**tags):
    inside = "".join(f"<{tag}>{value}</{tag}>" for tag, value in tags.items() if value is not None)
    return f'<?xml version="1.0"?><info>{inside}</info>\0'.encode()


def scidac_file(extents, volfmt=0):
    dims = "".join(f"{n} " for n in extents)
    return "scidac-private-file-xml", xml(spacetime=len(extents), dims=dims, volfmt=volfmt)


def scidac_record(data, sites, count, name="scidac-binary-data", **tags):
    """The three records of one field."""
    size = len(data) // sites
    a, b = _rotated_sums(zlib.crc32(data[n * size : (n + 1) * size]) for n in range(sites))
    return [
        ("scidac-private-record-xml", xml(**tags, typesize=size // count, datacount=count)),
        (name, data),
        ("scidac-checksum", xml(suma=f"{a:x}", sumb=f"{b:x}")),
    ]


def scidac(u, dtype=">c8", rows=None, name="scidac-binary-data"):
    """A list of records, for `lime`."""
    precision, n = "F" if dtype.endswith("8") else "D", u.shape[-1]
    tags = {"datatype": f"QDP_{precision}{n}_ColorMatrix", "precision": precision, "colors": n}
    field = scidac_record(lexical(u, dtype, rows), u[..., 0, 0, 0].size, 4, name, **tags)
    return [scidac_file(space_first(u)), *field]


def ildg(u, dtype=">c16", rows=None, **changes):
    """The records of the format, the links and the checksum, for `lime`."""
    extents = {f"l{x}": n for x, n in zip("xyzt", space_first(u), strict=True)}
    tags = {"field": "su3gauge", "rows": rows, "precision": 4 * int(dtype[2:]), **extents}
    return [("ildg-format", xml(**tags | changes)), *scidac(u, dtype, rows, "ildg-binary-data")[2:]]


def antiperiodic(u):
    u = u.copy()
    u[-1, ..., 0, :, :] *= -1
    return u
