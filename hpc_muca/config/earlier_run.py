"""The stored run that a configuration would resume, and which of its values it keeps."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from hpc_muca.errors import Note
from hpc_muca.methods.description import RunDescription
from hpc_muca.schema.facts import Fact

# In the charge method each of these implies the other, so they can only be chosen together.
_UPDATE_AND_STEERING = {"update.algorithm", "charge.steering"}


@dataclass(frozen=True)
class EarlierRun:
    """A stored run, with the way in which its user asked for it."""

    description: RunDescription
    given: Collection[str]  # the keys that its user set
    automatic: Collection[str]  # the keys whose values `auto` chose when it began
    note: Note  # the function that tells the user when stored rows replace a missing table

    def kept_values(self, given: Collection[str], automatic: Collection[str]) -> dict[str, Any]:
        """Return the stored values that take the place of defaults in a new request.

        The request sets the keys in `given`, and leaves those in `automatic` to `auto`.
        A key keeps its value if it was left out both times, or was left to `auto` both times.
        Any other key is resolved anew, so that it can be compared with the stored value.
        """
        explicit = set(given) - set(automatic)
        resolved_anew = explicit | ({*self.given, *given} - set(self.automatic))
        has_bias = self.description.method.reads("charge.steering")
        if has_bias and (resolved_anew - explicit) & _UPDATE_AND_STEERING:
            resolved_anew |= _UPDATE_AND_STEERING
        stored = self.description.config.values_with(Fact.HOW_IT_SAMPLES)
        return {key: value for key, value in stored.items() if key not in resolved_anew}
