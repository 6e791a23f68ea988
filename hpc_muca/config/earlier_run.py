"""The stored run that a configuration would resume, and which of its values it keeps."""

from __future__ import annotations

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
    description: RunDescription
    given: Collection[str]  # the keys that its user set
    automatic: Collection[str]  # the keys whose values `auto` chose when it began
    note: Note

    def kept_values(self, given: Collection[str], automatic: Collection[str]) -> dict[str, Any]:
        """The stored values that take the place of defaults for a request with these keys.

        A key keeps its value if it was left out both times, or was left to `auto` both times.
        Any other is resolved anew, so that it can be compared with the stored value.
        """
        fixed = set(given) - set(automatic)
        anew = fixed | ({*self.given, *given} - set(self.automatic))
        steers = self.description.method.reads("charge.steering")
        if steers and (anew - fixed) & _UPDATE_AND_STEERING:
            anew |= _UPDATE_AND_STEERING
        stored = self.description.config.values_with(Fact.HOW_IT_SAMPLES)
        return {k: v for k, v in stored.items() if k not in anew}
