"""How much does the pulling speed matter? Exact curves, below f_c and through it.

python examples/pulling_speed.py [pulling_speed.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from zipper_mpi.analysis import theory

MOVES = [1, 3, 10, 30, 100, 300, 1000, 10_000]
DRAWN = {1: ("#E69F00", ":"), 10: ("#D55E00", "-."), 100: ("#009E73", "--"), 1000: ("#0072B2", "-")}


def main(output: str = "pulling_speed.png", sites: int = 100, steps: int = 502) -> None:
    figure, axes = plt.subplots(1, 3, figsize=(10.5, 3.7), layout="constrained")
    cases = ((0.6, "below $f_c$", "o-"), (1.0, "through $f_c$", "s--"))
    for panel, (f_end, title, look) in zip(axes, cases, strict=False):
        dissipated = {}
        for moves in [*MOVES, None]:
            zipper = theory.Zipper(sites=sites, steps=steps, f_end=f_end, moves_per_step=moves)
            log_p = theory.log_work_distribution(zipper)
            work = zipper.unit * np.arange(len(log_p))
            dissipated[moves] = np.exp(log_p) @ work - theory.free_energy_change(zipper)
            print(f"f_end {f_end}, n {moves or 'inf'}: <W> - Delta F = {dissipated[moves]:.4g}")
            if moves is None:
                panel.plot(work, log_p / np.log(10), "k", lw=0.8, label="quasistatic")
            elif moves in DRAWN:
                colour, line = DRAWN[moves]
                panel.plot(work, log_p / np.log(10), line, color=colour, label=f"$n = {moves}$")
        panel.set(xlabel="work $W$", ylabel=r"$\log_{10} P$", ylim=(-150, 5))
        panel.set_title(rf"$f = 0 \to {f_end:g}$, {title}")
        colour = "#0072B2" if f_end < 1 else "#D55E00"
        axes[2].loglog(MOVES, [dissipated[n] for n in MOVES], look, color=colour, label=title)
        axes[2].axhline(dissipated[None], color=colour, lw=0.8, linestyle=":")
    axes[2].plot([], [], "k:", lw=0.8, label="quasistatic")
    axes[2].set(xlabel="moves per step $n$", ylabel=r"$(\langle W \rangle - \Delta F) / T$")
    axes[2].set_title("dissipated work")
    axes[2].legend(frameon=False, loc="upper right")
    curves = axes[0].get_legend_handles_labels()
    figure.legend(*curves, frameon=False, loc="outside lower left", ncols=5)
    figure.savefig(output, dpi=130)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "pulling_speed.png")
