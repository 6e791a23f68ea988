"""The record of a run that has yet to begin."""

import zlib

from hpc_muca.config.compatibility import merging_differences
from hpc_muca.config.request import Request
from hpc_muca.config.resolving import describe
from hpc_muca.errors import InputError, Note
from hpc_muca.schema.values import expand_home
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.record import AnyRecord, Record, newest_record


def first_record(request: Request, note: Note) -> AnyRecord:
    """Return the record of a new run, with the frozen weight that `weight.reuse` names, if any."""
    run, config = request.run, request.config
    state = run.sampling.initial_state()
    if config.lattice:  # runs with one seed but other physics get other random numbers
        betas = config.range.min, config.range.max, *run.sampling.couplings
        physics = config.method, config.lattice, " ".join(f"{beta:.6f}" for beta in betas)
        is_pure_wilson = config.action == "wilson" and not config.quarks
        other_action = (
            "" if is_pure_wilson else config.model_dump_json(include={"action", "quarks"})
        )
        state.salt = zlib.crc32((repr(physics) + other_action).encode())
    if config.weight.reuse:
        try:
            lent = newest_record(RunDirectory(expand_home(config.weight.reuse)), note)
            if differences := merging_differences(lender := describe(lent.config), run):
                raise InputError(f"that run has other physics: {differences}. Match them.")
            run.sampling.borrow(state, lender, lent.state)
        except InputError as error:
            raise InputError(f"{request.source}: weight.reuse: {error}") from None
    return Record(
        config, list(request.given), state, core_seconds=0.0, automatic=list(request.automatic)
    )
