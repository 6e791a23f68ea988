"""What the program must know about a configuration key, beside its type and its default.

A fact is written into the annotation of the key's field, as in `Annotated[Count, Fact.MAY_CHANGE]`.
A fact on a whole section holds for every key in it.
"""

from enum import Flag, auto
from functools import cache, reduce
from operator import or_
from typing import get_args

from pydantic import BaseModel


class Fact(Flag):
    """A property of a configuration key. A key can have several, which are combined with `|`.

    A key without any fact counts as physics, which is the safe choice for a new one. Such a key
    cannot change when a run is resumed, and runs that differ in it are never combined.
    """

    NONE = 0
    # The key leaves the ensembles as they are, so runs that differ in it can be joined.
    TECHNICAL = auto()
    # Although the key is technical, runs can pool their samples only if they agree in it.
    MERGED_RUNS_SHARE = auto()
    # The key may have a new value when a run is resumed.
    MAY_CHANGE = auto()
    # After such a change, a finished run must be analysed again.
    SHAPES_RESULTS = auto()
    # The key says how a run samples, so a resumed run keeps the default that it was begun with.
    HOW_IT_SAMPLES = auto()
    # The run of an anchor takes the key from the run that asks for it.
    PASSED_TO_ANCHOR = auto()
    # The key is part of the definition of the topological sectors.
    DEFINES_SECTORS = auto()
    # The key has an effect only on a lattice, only with HMC, or only with the paper's builder of W.
    NEEDS_LATTICE = auto()
    NEEDS_HMC = auto()
    NEEDS_PAPER_BUILDER = auto()
    # A key with any of these three facts is read only by the methods that they name.
    MULTICANONICAL = auto()
    SLOPE = auto()
    CHARGE = auto()


ANY_METHOD = Fact.MULTICANONICAL | Fact.SLOPE | Fact.CHARGE


@cache
def key_facts(model: type[BaseModel]) -> dict[str, Fact]:
    """Return the facts of every dotted key that takes a value, in the order of the fields."""
    facts: dict[str, Fact] = {}
    for name, field in model.model_fields.items():
        stated = reduce(or_, (item for item in field.metadata if isinstance(item, Fact)), Fact.NONE)
        types = (field.annotation, *get_args(field.annotation))
        sections = [t for t in types if isinstance(t, type) and issubclass(t, BaseModel)]
        if sections:
            facts |= {
                f"{name}.{key}": stated | inner for key, inner in key_facts(sections[0]).items()
            }
        else:
            facts[name] = stated
    return facts
