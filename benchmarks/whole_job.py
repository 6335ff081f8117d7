"""Whole jobs against the floor, their growth with size, and the costs of a model for many cores."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from zipper_mpi.engine.outlook import samples_of
from zipper_mpi.numerics.autocorrelation import integrated_time
from zipper_mpi.storage import runfile

from .jobs import ROOT, Cost, analyser, launcher, measure, sampler
from .kernels import floor_work, side_by_side


def _job(folder: Path, ranks: int, **options: object) -> Cost:
    (folder / "job.h5").unlink(missing_ok=True)
    return measure(sampler(ranks, folder / "job.h5", seed=1, **options))


def _checkpoint_seconds(path: Path) -> float:
    run, began = runfile.load_run(path), time.perf_counter()
    runfile.save(samples_of(run), run, path.with_name("copy.h5"))
    return time.perf_counter() - began


def main(folder: Path, literal_cost: float | None) -> None:
    path, floors, costs = folder / "job.h5", [], []
    for _ in range(5):
        floors.append(side_by_side([floor_work(0.0)])[0])
        costs.append([_job(folder, ranks) for ranks in (1, 2)])
    taus = np.array([integrated_time(rung.samples) for rung in runfile.load(path).rungs])
    independent, floor = (40_000 / taus).sum(), np.median(floors)
    print(f"Default job: tau at most {taus.max():.2f}; floor {floor * independent:.2f} core-s")
    seconds = np.median([[cost.seconds for cost in pair] for pair in costs], axis=0)
    for ranks in (1, 2):
        cost = ranks * seconds[ranks - 1] / independent
        peaks = ", ".join(f"{peak:.0f}" for peak in costs[-1][ranks - 1].megabytes)
        print(
            f"  {ranks} rank(s): {seconds[ranks - 1]:.1f} s, {cost * 1e6:.2f} us an independent "
            f"sample, {cost / floor:.1f} x floor, {peaks} MB"
        )
    print(f"  two ranks are {seconds[0] / seconds[1]:.2f} x as fast as one")
    if literal_cost:
        print(f"  literal, from three rungs: {literal_cost * independent / 3600:.0f} core-h")
    print(f"  checkpoint: {_checkpoint_seconds(path):.3f} s")
    print(f"  start-up alone: {_job(folder, 2, rungs=2, depth=0.1, samples=1).seconds:.1f} s")
    print(f"  start-up and warm-up: {_job(folder, 2, samples=1).seconds:.1f} s")
    _job(folder, 2)
    reports = [measure(analyser("report", path, "-o", folder / "report")) for _ in range(3)]
    middle = sorted(reports, key=lambda cost: cost.seconds)[1]
    print(f"  report: {middle.seconds:.1f} s, {max(middle.megabytes):.0f} MB")


def scaling(folder: Path) -> None:
    for options in ({}, {"sites": 1000}, {"steps": 5020}, {"rungs": 900}, {"samples": 400_000}):
        cost = _job(folder, 2, **options)
        rungs, write = (
            len(runfile.load(folder / "job.h5").rungs),
            _checkpoint_seconds(folder / "job.h5"),
        )
        report = measure(analyser("report", folder / "job.h5", "-o", folder / "report"))
        print(
            f"{options or 'default'}: {rungs} rungs, {cost.seconds:.1f} s, ranks of "
            f"{' and '.join(f'{peak:.0f}' for peak in cost.megabytes)} MB, "
            f"checkpoint {write:.2f} s; "
            f"report {report.seconds:.1f} s, {max(report.megabytes):.0f} MB"
        )
    print(f"ten times the samples on one rank: {_job(folder, 1, samples=400_000).seconds:.1f} s")


def messages() -> None:
    """Over shared memory, and over TCP on loopback as a stand-in for a network."""
    tcp = {"MPIR_CVAR_NOLOCAL": "1", "MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "tcp"}
    for name, settings in (("Shared memory", {}), ("TCP", tcp | {"FI_TCP_IFACE": "lo"})):
        print(f"{name}. ", end="", flush=True)
        command = [*launcher(2), sys.executable, "-m", "benchmarks.messages"]
        subprocess.run(command, cwd=ROOT, check=True, env=os.environ | settings)
