"""The tree-level Symanzik action under a weight W(S).

S = (5/3) Σ over plaquettes of (1 − Re tr P / 3) − (1/12) Σ over rectangles of (1 − Re tr R / 3)
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from hpc_muca.actions.wilson import WilsonTerm

if TYPE_CHECKING:  # the analysis imports this module, and must work without numba and MPI
    from hpc_muca.lattice.workspace import Workspace

_C0, _C1 = 5 / 3, -1 / 12  # the coefficients of the plaquettes and of the rectangles


class SymanzikTerm(WilsonTerm):
    """The term W(S) of the Hamiltonian, with Symanzik's action as S."""

    @staticmethod
    def action_value(work: Workspace) -> float:
        """Return the action S of the workspace's links, and leave `work.force` as it is."""
        return _C0 * work.action() + _C1 * work.rectangles.action(work.links)

    @staticmethod
    def action_gradient(work: Workspace) -> float:
        """Store 3 ∇S, from both plaquettes and rectangles, in `work.force`, and return S."""
        return work.rectangles.force(work.links, _C0, _C1, work.force)
