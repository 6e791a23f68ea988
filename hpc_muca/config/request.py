"""A configuration as the user gave it: a file and --set options, with errors that name them."""

import contextlib
import difflib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from hpc_muca.config.defaults import AppliedDefault
from hpc_muca.config.earlier_run import EarlierRun
from hpc_muca.config.named_tables import SCALE_FILE, expand_table_key
from hpc_muca.config.physical_quarks import PHYSICAL, is_shorthand, with_physical_keys
from hpc_muca.config.resolving import complete, describe
from hpc_muca.errors import InputError
from hpc_muca.inputs import yaml_text
from hpc_muca.methods.description import RunDescription
from hpc_muca.schema import values
from hpc_muca.schema.config import Config, dotted_items
from hpc_muca.schema.facts import key_facts
from hpc_muca.schema.sections import KeyProblem
from hpc_muca.schema.study import StudyKeys


@dataclass(frozen=True)
class Request:
    """The run that a user has asked for, and how they asked."""

    config: Config
    source: str  # the name of the configuration's file, for messages
    given: Sequence[str]  # the keys that were not left to their defaults
    applied: Sequence[AppliedDefault] = ()  # the defaults that followed from other keys
    automatic: Sequence[str] = ()  # the keys that are `auto`, as `method` is by default
    # A request that resumes a stored run has no description until it has been compared with it.
    description: RunDescription | None = None

    @property
    def run(self) -> RunDescription:
        """The description of a request that has been checked."""
        assert self.description
        return self.description

    def for_run(self, run: RunDescription) -> Self:
        """Return the same request, for a run with this description."""
        return replace(self, config=run.config, description=run)

    def __getstate__(self) -> dict[str, Any]:
        """Send only keys to other ranks. A description holds functions, which cannot be sent."""
        return vars(self) | {"description": self.description and self.description.config}

    def __setstate__(self, state: dict[str, Any]) -> None:
        config = state["description"]
        vars(self).update(state, description=config and describe(config))


def _check_key(key: str, value: Any, source: str) -> None:
    """Raise `InputError` unless the key is known, or is a section that is left empty."""
    known = [*key_facts(Config), *key_facts(StudyKeys), SCALE_FILE]
    inside = [name for name in known if name.startswith(f"{key}.")]
    if key in known or (inside and value is None) or is_shorthand(key, value):
        return
    if inside:
        word = f"the word {PHYSICAL}, or " if key == "quarks" else ""
        raise InputError(f"{source}: {key} is a section. Give {word}its keys: {', '.join(inside)}.")
    if (parent := key.rpartition(".")[0]) in known:
        raise InputError(f"{source}: {parent} takes a value, not keys. Remove {key}.")
    misplaced = [name for name in known if name.rpartition(".")[2] == key.rpartition(".")[2]]
    nearest = difflib.get_close_matches(
        key.lower(), misplaced or known, n=1, cutoff=0 if misplaced else 0.6
    )
    remedy = f"Did you mean {nearest[0]}?" if nearest else "docs/configuration.md lists the keys."
    raise InputError(f"{source}: {key} is not a known key. {remedy}")


def _takes_auto(key: str) -> bool:
    """Return whether a key that takes one of a few words also takes `auto`.

    Apart from `method`, such a key has no value by default, which is how `auto` is stored.
    """
    return key == "method" or key not in Config.model_construct().flat


def _explain(error: ValidationError, sources: Mapping[str, str], file: str) -> InputError:
    """Turn pydantic's first complaint into a message that names the key and where it was given."""
    first = error.errors()[0]
    parts = [part for part in first["loc"] if isinstance(part, str)]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        parts.append(cause.key)
    if cause:
        problem = str(cause)
    elif first["type"] == "missing":
        problem = "is missing. Add it"
    else:
        wanted = first["msg"].removeprefix("Input ").replace("should be", "must be")
        problem = f"{first['input']!r} is not possible. It {wanted[0].lower()}{wanted[1:]}"
        if first["type"] == "literal_error" and _takes_auto(".".join(parts)):
            problem += ", or else 'auto'"
    key = ".".join(parts)
    return InputError(f"{sources.get(key, file)}: {key}: {problem}.")


@dataclass(frozen=True)
class GivenKeys:
    """Dotted keys that are known, but whose values have yet to be checked."""

    flat: Mapping[str, Any]  # the value of each key, as it was written
    sources: Mapping[str, str]  # the file or the --set option in which each key was given
    file: str  # the name of the configuration's file, for messages
    folder: Path  # the folder of that file, in which the tables that it names are sought

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Turn a problem with a key into a message that says where it was given."""
        try:
            yield
        except KeyProblem as problem:
            source = self.sources.get(problem.key, self.file)
            raise InputError(f"{source}: {problem.key}: {problem}.") from None
        except ValidationError as error:
            raise _explain(error, self.sources, self.file) from None

    def request(self, earlier: EarlierRun | None = None) -> Request:
        """Check and complete the keys, read the tables that they name, and return the request.

        For a run that is to be resumed, its stored values stand in for the defaults. Whether
        the keys go together is then for `compatibility.resumed` to check, after it has compared
        them with the stored ones.
        """
        flat, sources = dict(self.flat), dict(self.sources)
        with replace(self, sources=sources).explained():
            flat = with_physical_keys(flat)
            sources |= dict.fromkeys(flat.keys() - sources, self.file)
            for key in list(flat):
                folder = self.folder if sources[key] == self.file else Path()
                rows = expand_table_key(key, flat, folder, earlier)
                del flat[key]
                flat |= rows
                sources |= dict.fromkeys(rows, sources[key])
            with_method = {"method": "auto"} | flat
            automatic = [k for k, v in with_method.items() if values.is_auto(v)]
            config, applied = complete(
                flat, earlier.kept_values(flat, automatic) if earlier else {}
            )
            description = None if earlier else describe(config)
        # A range of temperatures is stored as one of couplings, and so counts as those keys.
        given = sorted(key.replace("temperature", "beta") for key in flat)
        return Request(config, self.file, given, applied, automatic, description)


def read_keys(path: Path, assignments: Sequence[str] = (), name: str | None = None) -> GivenKeys:
    """Read a configuration file, and apply KEY=VALUE assignments.

    Messages call the file `name`, or else give its path.
    """
    file = name or str(path)
    tree = yaml_text.parse(yaml_text.read_text(path), file) or {}
    if not isinstance(tree, dict):
        raise InputError(f"{file} has no keys. Write lines like lattice: [4, 8, 8, 8].")
    flat: dict[str, Any] = {}
    sources: dict[str, str] = {}
    for key, value in dotted_items(tree):
        if key in flat:
            raise InputError(f"{file}: {key} is given twice. Keep one.")
        flat[key] = value
        sources[key] = file
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        source = f"{file} with --set {assignment}"
        if not equals:
            raise InputError(f"{source}: no value. Write it like --set production.updates=1e5.")
        for dotted, value in dotted_items({key.strip(): yaml_text.parse(text, source)}):
            if value is None:  # an empty value also clears all keys of a section
                flat = {k: v for k, v in flat.items() if not k.startswith(f"{dotted}.")}
            flat[dotted] = value
            sources[dotted] = source
    for key, value in flat.items():
        _check_key(key, value, sources[key])
    flat = {key: value for key, value in flat.items() if value is not None}
    return GivenKeys(flat, sources, file, path.parent)


def read_request(
    path: Path, assignments: Sequence[str] = (), earlier: EarlierRun | None = None
) -> Request:
    """Return the request of a file that describes a single run, with KEY=VALUE assignments."""
    return read_keys(path, assignments).request(earlier)
