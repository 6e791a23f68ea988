"""The record of a run that has yet to begin."""

from __future__ import annotations

import zlib

from hpc_muca.config.compatibility import merging_differences
from hpc_muca.config.request import Request
from hpc_muca.config.resolving import describe
from hpc_muca.errors import InputError, Note
from hpc_muca.schema.values import expand_home
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.record import AnyRecord, Record, newest_record


def first_record(request: Request, note: Note) -> AnyRecord:
    """With another run's frozen weight, if the configuration asks for one."""
    run, config = request.run, request.config
    record = Record(config, list(request.given), run.sampling.initial_state(), core_seconds=0.0)
    record.automatic = list(request.automatic)
    if config.lattice:
        betas = config.range.min, config.range.max, *run.sampling.couplings
        physics = config.method, config.lattice, " ".join(f"{beta:.6f}" for beta in betas)
        is_usual = config.action == "wilson" and not config.quarks
        matter = "" if is_usual else config.model_dump_json(include={"action", "quarks"})
        record.state.salt = zlib.crc32((repr(physics) + matter).encode())
    if config.weight.reuse:
        try:
            lent = newest_record(RunDirectory(expand_home(config.weight.reuse)), note)
            if differences := merging_differences(lender := describe(lent.config), run):
                raise InputError(f"that run has other physics: {differences}. Match them.")
            run.sampling.borrow(record.state, lender, lent.state)
        except InputError as error:
            raise InputError(f"{request.source}: weight.reuse: {error}") from None
    return record
