"""The tree-level Symanzik action under a weight W(S).

S = (5/3) Σ over plaquettes of (1 − Re tr P / 3) − (1/12) Σ over rectangles of (1 − Re tr R / 3)
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from hpc_muca.actions.wilson import WilsonTerm

if TYPE_CHECKING:
    from hpc_muca.lattice.workspace import Workspace

_PLAQUETTES, _RECTANGLES = 5 / 3, -1 / 12


class SymanzikTerm(WilsonTerm):
    @staticmethod
    def action_of(work: Workspace) -> float:
        """It leaves the force as it was."""
        return _PLAQUETTES * work.action() + _RECTANGLES * work.add_rectangles(1.0, 0.0)

    @staticmethod
    def _set_force(work: Workspace) -> float:
        squares = WilsonTerm._set_force(work)
        return _PLAQUETTES * squares + _RECTANGLES * work.add_rectangles(_PLAQUETTES, _RECTANGLES)
