"""Which chain samples which model, and the memory that it takes."""

from typing import Any

from .user import UserModel
from .zipper import Zipper

KERNELS = ("jump", "paper")


def build_chain(model: Zipper | UserModel, kernel: str) -> Any:
    """The model's Markov chain. numba is imported only here, once the input has been checked."""
    if isinstance(model, UserModel):
        from .vector import VectorChain

        return VectorChain(model)
    if model.moves_per_step:
        from .trajectory import TrajectoryChain

        return TrajectoryChain(model)
    if kernel == "paper":
        from .paper import PaperChain

        return PaperChain(model)
    from .jump import JumpChain, RuggedJumpChain

    return JumpChain(model) if model.uniform else RuggedJumpChain(model)


def bytes_needed(model: Zipper | UserModel, kernel: str) -> tuple[int, int]:
    """About how much memory the chain takes: for its tables, and for each rung."""
    if isinstance(model, UserModel):
        return 100 * model.n_random, 16 * model.n_random
    cells = model.steps * (model.sites + 1)
    if model.moves_per_step:
        diagonals = 2 * min(model.moves_per_step, model.sites) + 8
        return 8 * cells * diagonals, 4 * model.steps + 8 * model.sites
    if kernel == "paper":
        return 40 * cells, 4 * cells
    return (
        (100 * model.steps, 40 * model.steps) if model.uniform else (40 * cells, 270 * model.steps)
    )
