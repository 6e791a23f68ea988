"""The fields in a checkpoint: one dataset per sector, indexed by slot and then by global site.

A slot is a walker's position in its sector's list of walkers. A piece is a box of sites with the
values in it.

The file does not depend on the process grid, and no rank ever holds more than a time slice of its
own domain beside its fields. With an MPI build of h5py all ranks write collectively. With a plain
one the pieces stream through rank 0. Either way every rank reads for itself.
"""

import contextlib
import math
import socket
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_muca.errors import Failure
from hpc_muca.formats.source import Box, boxes
from hpc_muca.parallel.world import World
from hpc_muca.sampling.system import DistributedField
from hpc_muca.storage.directory import DamagedError, linked, probe_space, unreadable, writing
from hpc_muca.storage.record import HDF5_FORMAT, UNREADABLE, open_hdf5

_CHECKSUM_SITES = 1024  # the sites that are summed at a time, which keeps temporary arrays small
_LARGEST_WRITE = 2**28  # in bytes, because older MPI-IO fails above 2 GB per call

_Piece = tuple[Box, np.ndarray]
_DatasetType = tuple[tuple[int, ...], np.dtype[Any]]  # the shape and the dtype of a dataset


def dataset_name(sector: int) -> str:
    """Return the name of the HDF5 dataset that holds a sector's fields."""
    return f"fields/q{sector}"


def checksum(shape: tuple[int, ...], box: Box, values: np.ndarray) -> int:
    """Return what the values in a box add to the checksum of a field of this shape.

    The checksum is Σ (w xor w >> 32)(2i + 1) mod 2⁶⁴, over the 64-bit words w and their numbers i
    in the whole field. It catches any change to one word, and the boxes' sums add up to the same on
    every process grid. The caller reduces the total mod 2⁶⁴.
    """
    sites = np.ravel_multi_index(tuple(np.ogrid[box]), shape[: len(box)]).reshape(-1, 1)
    words = np.ascontiguousarray(values).view(np.uint64).reshape(len(sites), -1)
    total = 0
    for at in range(0, len(sites), _CHECKSUM_SITES):
        some = words[at : at + _CHECKSUM_SITES]
        numbers = sites[at : at + _CHECKSUM_SITES] * words.shape[1] + np.arange(words.shape[1])
        total += int(((some ^ some >> np.uint64(32)) * (2 * numbers + 1).view(np.uint64)).sum())
    return total


class FieldStore:
    """The writer and reader of this rank's share of the fields in a checkpoint.

    `fields` and `slots` give, for each sector, the field that this rank works on and the slot of
    its walker. `write` and `read` are collective.
    """

    def __init__(
        self, world: World, fields: Mapping[int, DistributedField], slots: Mapping[int, int]
    ) -> None:
        self._world, self._fields, self._slots = world, fields, slots
        self._sums: dict[int, int] = {}  # this rank's checksums so far, by sector
        self._is_finite = True  # false once a piece has held an infinity or a NaN

    def _add_to_checksum(self, sector: int, box: Box, values: np.ndarray) -> np.ndarray:
        """Add a piece to its field's checksum on its way to or from the file, and return it."""
        self._is_finite &= bool(np.isfinite(values).all())
        part = checksum(self._fields[sector].shape, box, values)
        self._sums[sector] = self._sums.get(sector, 0) + part
        return values

    def _pieces(self, sector: int, walkers: int) -> Iterator[_Piece]:
        """Yield this rank's pieces of a sector's dataset, none of them too large for one write.

        The boxes begin with the slot. There are none unless this rank's slot is below `walkers`.
        """
        if (slot := self._slots.get(sector, walkers)) >= walkers:
            return
        for box, values in self._fields[sector].pieces():
            self._add_to_checksum(sector, box, values)
            count = math.ceil(values.nbytes / _LARGEST_WRITE)
            if count == 1:
                yield (slice(slot, slot + 1), *box), values[None]
                continue
            for rows in np.array_split(np.arange(values.shape[1]), min(count, values.shape[1])):
                cut = slice(box[1].start + rows[0], box[1].start + rows[-1] + 1)
                where = (slice(slot, slot + 1), box[0], cut, *box[2:])
                yield where, np.ascontiguousarray(values[None, :, rows])

    def _checksums(self, walkers: Sequence[int]) -> tuple[list[list[int]], bool]:
        """Return the checksums by sector and slot, and whether all ranks' pieces were finite.

        `walkers` gives the number of slots in each sector. This is collective.
        """
        totals = [[0] * count for count in walkers]
        gathered = self._world.gather((self._slots, self._sums, self._is_finite))
        for slots, sums, _ in gathered:
            for sector, value in sums.items():
                slot = slots[sector]
                totals[sector][slot] = (totals[sector][slot] + value) % 2**64
        return self._world.broadcast((totals, all(is_finite for *_, is_finite in gathered)))

    @contextlib.contextmanager
    def _fresh_name(self, path: Path) -> Iterator[Path]:
        """Give the file a temporary name that was never used, if the job has several hosts.

        For a minute, another NFS client may take a reused name for the file that last had it.
        """
        name = self._world.on_root(partial(linked, path)) if self._world.has_several_hosts else path
        try:
            yield name
        finally:
            if name != path and self._world.is_root:
                name.unlink(missing_ok=True)

    def write(self, path: Path, walkers: Sequence[int], spare_bytes: int) -> list[list[int]]:
        """Make a new file with the fields in the first `walkers[sector]` slots.

        Return their checksums by sector and slot, and refuse a field that is not finite. The disk
        must have room for the fields and for `spare_bytes` more.
        """
        self._sums, self._is_finite = {}, True
        world = self._world
        shares = world.gather({s: (field.shape, field.dtype) for s, field in self._fields.items()})
        kinds = world.broadcast({s: kind for share in shares for s, kind in share.items()})
        kinds = dict.fromkeys(range(len(walkers)), kinds[1]) | kinds  # Q = 0 may have no chain
        layouts = [((count, *kinds[s][0]), kinds[s][1]) for s, count in enumerate(walkers)]
        size = sum(math.prod(shape) * dtype.itemsize for shape, dtype in layouts)
        world.on_root(partial(probe_space, path, size + spare_bytes))
        if h5py.get_config().mpi and world.size > 1:
            with self._fresh_name(path) as name:
                world.on_all(partial(self._write_collectively, name, layouts))
        else:
            world.on_all(
                lambda: self._receive(path, layouts) if world.is_root else self._send(layouts)
            )
        checksums, is_finite = self._checksums(walkers)
        if not is_finite:
            raise Failure(
                "a field contains NaN, so it was not saved. This points to faulty hardware; run "
                "the "
                "same command to go on from the last checkpoint."
            )
        return checksums

    def _write_collectively(self, path: Path, layouts: Sequence[_DatasetType]) -> None:
        """Write the pieces of all ranks at once, through MPI-IO."""
        comm = self._world.comm
        transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
        transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
        with h5py.File(path, "w", driver="mpio", comm=comm, libver=HDF5_FORMAT) as file:
            failure = None
            for sector, (shape, dtype) in enumerate(layouts):
                dataset = file.create_dataset(dataset_name(sector), shape, dtype)
                pieces = self._pieces(sector, shape[0])
                while True:  # a rank without pieces takes part with an empty selection
                    box, values = next(pieces, ((), np.zeros(1, dtype)))
                    if not comm.allreduce(bool(box)):
                        break
                    in_file, in_memory = (
                        dataset.id.get_space(),
                        h5py.h5s.create_simple(values.shape),
                    )
                    if box:
                        corner = [part.start for part in box] + [0] * (len(shape) - len(box))
                        in_file.select_hyperslab(tuple(corner), values.shape)
                    else:
                        in_file.select_none()
                        in_memory.select_none()
                    try:
                        with writing(path):
                            dataset.id.write(in_memory, in_file, values, dxpl=transfer)
                    except Failure as error:  # stay in step with the other ranks
                        failure = error
            file.flush()  # this syncs the file on every host, which closing does not
        if failure:
            raise failure

    def _send(self, layouts: Sequence[_DatasetType]) -> None:
        """Send this rank's pieces to rank 0 if it asks for them, and then None to mark the end."""
        comm = self._world.comm
        if comm.recv(source=0):
            for sector, (shape, _) in enumerate(layouts):
                for piece in self._pieces(sector, shape[0]):
                    comm.ssend((sector, *piece), 0)
        comm.send(None, 0)

    def _receive(self, path: Path, layouts: Sequence[_DatasetType]) -> None:
        """On rank 0, write its own pieces and then those of each other rank in turn."""
        comm = self._world.comm
        waiting = list(range(1, self._world.size))
        incoming: Iterator[tuple[int, Box, np.ndarray]] = iter(())

        def invite(rank: int, wanted: bool) -> Iterator[tuple[int, Box, np.ndarray]]:
            """Tell a rank whether its pieces are wanted, and return those that it then sends."""
            comm.send(wanted, rank)
            return iter(partial(comm.recv, source=rank), None)

        try:
            with writing(path), open_hdf5(path, "w") as file:
                datasets = [
                    file.create_dataset(dataset_name(sector), shape, dtype)
                    for sector, (shape, dtype) in enumerate(layouts)
                ]
                for sector, dataset in enumerate(datasets):
                    for box, values in self._pieces(sector, len(dataset)):
                        dataset[box] = values
                while waiting:
                    incoming = invite(waiting.pop(0), wanted=True)
                    for sector, box, values in incoming:
                        datasets[sector][box] = values
        finally:  # after a failure, release the ranks that still wait
            for pieces in (incoming, *(invite(rank, wanted=False) for rank in waiting)):
                for _ in pieces:
                    pass

    def read(self, path: Path, sources: Sequence[Sequence[int]], stored: list[list[int]]) -> None:
        """Fill each slot from the slot `sources[sector][slot]` of the file, and check it.

        `stored` holds the checksums that `write` returned for this file.
        """

        def read_box(sector: int, dataset: Any, slot: int, box: Box) -> np.ndarray:
            return self._add_to_checksum(sector, box, dataset[(slot, *box)])

        def read_share(name: Path) -> None:
            try:
                with open_hdf5(name, "r") as file:
                    for sector, field in self._fields.items():
                        if self._slots[sector] < len(sources[sector]):
                            slot = sources[sector][self._slots[sector]]
                            field.fill(partial(read_box, sector, file[dataset_name(sector)], slot))
            except UNREADABLE as error:
                raise unreadable(path, error, socket.gethostname()) from None

        self._sums, self._is_finite = {}, True
        expected = [[sums[i] for i in slots] for sums, slots in zip(stored, sources, strict=True)]
        try:
            with self._fresh_name(path) as name:
                self._world.on_all(partial(read_share, name))
            if self._checksums([len(slots) for slots in sources]) != (expected, True):
                raise DamagedError(f"{path} fails its checksum")
        except DamagedError as error:
            if self._world.has_several_hosts and self._world.on_root(
                partial(_is_intact, path, stored)
            ):
                raise Failure(
                    f"{error}, but rank 0 finds it intact, so some node reads it wrongly. Check "
                    "the file system on the job's nodes, and run the same command."
                ) from None
            raise


def _is_intact(path: Path, stored: Sequence[Sequence[int]]) -> bool:
    """Return whether this rank, reading the whole file alone, finds every stored checksum."""

    def total(dataset: Any, slot: int) -> int:
        shape = dataset.shape[1:]
        return sum(checksum(shape, box, dataset[(slot, *box)]) for box in boxes(shape[:4])) % 2**64

    try:
        with open_hdf5(path, "r") as file:
            return all(
                total(file[dataset_name(sector)], slot) == value
                for sector, sums in enumerate(stored)
                for slot, value in enumerate(sums)
            )
    except UNREADABLE:
        return False
