"""python -m benchmarks [PART ...]"""

import argparse
import os
import platform
import tempfile
from pathlib import Path

USUAL = ["kernels", "job", "gluing", "messages"]
FURTHER = ["waiting", "peer", "calls", "scaling", "text", "coverage", "alarms", "kills"]
FURTHER += ["mutation", "calling", "large", "efficiency", "realistic", "ranks", "programs"]


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure zipper_mpi on this machine (Linux).")
    parser.add_argument("parts", nargs="*", help=f"of {USUAL + FURTHER}; the first four by default")
    parts = parser.parse_args().parts or USUAL
    if unknown := set(parts) - {*USUAL, *FURTHER}:
        parser.error(f"no such part: {unknown.pop()}")
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["NUMEXPR_NUM_THREADS"] = "1"  # core time
    if "programs" in parts:
        from .programs import bench

        bench.main()
        if set(parts) == {"programs"}:  # it needs no warm-up job
            return

    from zipper_mpi.storage import runfile

    from . import (
        alarms,
        calling,
        coverage,
        gluing,
        jobs,
        kernels,
        kills,
        large,
        mutation,
        peer,
        ranks,
        waiting,
        whole_job,
    )
    from .realistic import bench as realistic

    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as name:
        folder, literal_cost = Path(name), None
        default = folder / "default.h5"
        jobs.measure(jobs.sampler(2, default, seed=1, samples=2000))
        if "kernels" in parts:
            literal_cost = kernels.main(runfile.load(default).biases[:, 0])
        actions = {
            "job": lambda: whole_job.main(folder, literal_cost),
            "gluing": lambda: gluing.main(default),
            "messages": whole_job.messages,
            "scaling": lambda: whole_job.scaling(folder),
            "text": lambda: gluing.text_files(folder),
            "coverage": lambda: coverage.main(folder),
            "alarms": lambda: alarms.main(folder),
            "waiting": lambda: waiting.main(folder),
            "peer": lambda: peer.main(folder),
            "mutation": lambda: mutation.main(folder),
            "calling": calling.main,
            "calls": lambda: peer.calls(folder),
            "large": lambda: large.whole_runs(folder),
            "efficiency": lambda: large.efficiency(folder),
            "realistic": lambda: realistic.main(folder),
            "ranks": lambda: ranks.main(folder),
            "kills": lambda: kills.main(folder),
        }
        for part, action in actions.items():
            if part in parts:
                action()


if __name__ == "__main__":
    main()
