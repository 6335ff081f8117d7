"""On two ranks with one rung each: what a round and a deal cost beyond the chain's own moves."""

import time

import numpy as np

from zipper_mpi.engine.blocks import whole_block
from zipper_mpi.engine.rounds import run_block
from zipper_mpi.engine.types import Rung
from zipper_mpi.models.zipper.model import ZipperModel
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.streams import new_stream
from zipper_mpi.runtime.mpi.ranks import connect
from zipper_mpi.runtime.mpi.stopping import StopRequest
from zipper_mpi.runtime.mpi.team import Member


def main() -> None:
    ranks = connect()
    member, stream = Member(ranks, StopRequest(), {}), new_stream(1)
    chain = member.kernel = ZipperModel.from_flags({}).kernel("jump", {})
    if ranks.rank:
        member.serve()
        return
    state = chain.init(0, stream)
    tuning = chain.tune(Bias(-0.3), state, stream)

    def seconds(moves: int, rounds: int) -> float:
        rungs = [Rung(Bias(0.0), thinning=moves, tuning=tuning) for _ in range(2)]
        for rung in rungs:
            rung.states, rung.streams = state[None], stream[None]
        block = whole_block(rungs, 1, windowed=False)
        block.cuts, block.keep, times = np.arange(3), np.zeros((2, rounds), bool), []
        for _ in range(15):
            began = time.perf_counter()
            member.divide(run_block, block)
            times.append(time.perf_counter() - began)
        return float(np.median(times))

    idle, busy, deal = seconds(0, 4000) / 4000, seconds(20, 4000) / 4000, seconds(0, 1)
    member.dismiss(None)
    print(
        f"A move: {(busy - idle) / 20 * 1e6:.2f} us. A bare round, with a message in every "
        f"second one: {idle * 1e6:.1f} us. One level of a deal: {deal * 1e6:.0f} us."
    )


if __name__ == "__main__":
    main()
