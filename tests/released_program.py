"""A program written against commit 9c84970. It uses each command, and prints the names it meets.

Run in an empty folder with that release, it wrote data/release2.json.
"""

import contextlib
import inspect
import io
import json
import re
import sys
from pathlib import Path

import numpy as np

import analysis
import analysis.theory
import zipper_mpi
from analysis.cli import main as analyze
from zipper_mpi.cli import main as run_ld

MARKS = {"KEYWORD_ONLY": ":", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
MODEL = """
import numpy as np
N_RANDOM = 3
RATE = 1.0
OBSERVABLES = {"first": lambda xi: xi[0]}
def work(xi):
    return -np.log(xi).sum() / RATE
"""
PULL = "--hairpin GAGTCATTTTTGACTC --steps 20 --loading-rate 1e3 --lifetime 1e-3 --depth 6"
RUNS = [
    "-o own.h5 --model m.py --set RATE=2 --depth 5 --side high --error 0.2 --keep-states 20",
    f"-o f.h5 {PULL} --f-start 4 --f-end 16 --rungs 14 --samples 500",
    f"-o r.h5 {PULL} --f-start 16 --f-end 4 --rungs 14 --samples 500",
]
COMMANDS = [
    "report own.h5 -o own --above 5 --below 1",
    "report f.h5 r.h5 -o pair",
    "glue list -o glued --above 1",
    "work forward.dat reverse.dat -o measured",
    "hairpin --hairpin GAGTCATTTTTGACTC -o hairpin",
    "exact --sites 3 --steps 4",
]


def signature(function):
    """A parameter is "name", ":name" if it is a keyword only, "*name" or "**name"; "=": default."""
    return [
        MARKS.get(p.kind.name, "") + p.name + "=" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    ]


def flags_of(main, *command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return sorted(set(re.findall(r"(?:^  |, )(--?[a-z][\w-]*)", text.getvalue(), re.M)))


def keys_of(value, prefix=""):
    if isinstance(value, list) and value:
        yield from keys_of(value[0], prefix)
    for key, item in value.items() if isinstance(value, dict) else ():
        yield prefix + key
        yield from keys_of(item, f"{prefix}{key}/")


def names():
    Path("m.py").write_text(MODEL)
    Path("list").write_text("reverse.dat -1\nforward.dat inf\n")
    for name, mean in (("forward", 0.5), ("reverse", -0.5)):
        np.savetxt(f"{name}.dat", np.random.default_rng(len(name)).normal(mean, size=900))
    with contextlib.redirect_stdout(sys.stderr):
        assert not any(run_ld([*line.split(), "--seed=1"]) for line in RUNS)
        assert not any(analyze(line.split()) for line in COMMANDS)
    results = [
        analysis.distribution("own.h5"),
        analysis.states("own.h5"),
        analysis.conditional_mean("own.h5", np.max, groups=3),
    ]
    commands = "report", "status", "exact", "paper", "glue", "work", "hairpin"
    return {
        "signatures": {
            f"{module.__name__}.{name}": signature(getattr(module, name))
            for module in (zipper_mpi, analysis)
            for name in module.__all__
            if callable(getattr(module, name)) and name != "InputError"
        },
        "columns": {
            str(path): path.read_text().partition("\n")[0].split(",")
            for path in sorted(Path().rglob("*.csv"))
        },
        "sets": {
            "theory": analysis.theory.__all__,
            "files": sorted(str(path) for path in Path().glob("*/**/*.*") if path.suffix != ".pyc"),
            "run_ld": flags_of(run_ld),
            **{command: flags_of(analyze, command) for command in commands},
            **{type(r).__name__: [name for name in dir(r) if name[0] != "_"] for r in results},
            **{
                str(path): list(keys_of(json.loads(path.read_text())))
                for path in sorted(Path().rglob("*.json"))
            },
        },
    }


if __name__ == "__main__":
    print(json.dumps(names()))
