"""What it costs to open each pair. docs/hairpin.md names the source of each table.

A term is (enthalpy in kcal/mol, entropy in cal/mol/K), at 1 mol/l of salt.
"""

import atexit
import importlib.util
import json
import math
import os
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from zipper_mpi.errors import Failure, require

from .flags import Conditions
from .structure import SHORTEST_LOOP, WOBBLES, Stem

Term = tuple[float, float]
ZERO_CELSIUS, BODY = 273.15, 310.15  # K
GAS_CONSTANT = 1.987204e-3  # kcal/mol/K
SALT_ENTROPY = 0.368  # cal/mol/K for a stack, times ln(salt)

# Loops of 3 to 30 bases, in kcal/mol at 37 C. They are all entropy.
DNA_LOOPS = (
    3.5, 3.5, 3.3, 4.0, 4.2, 4.3, 4.5, 4.6, 4.7, 5.0, 5.1, 5.1, 5.2, 5.3,
    5.4, 5.5, 5.6, 5.7, 5.8, 5.8, 5.9, 6.0, 6.1, 6.2, 6.2, 6.3, 6.3, 6.3,
)  # fmt: skip
LOOP_EXPONENT = 1.75  # a longer loop costs this many RT times ln(length) more, as in ViennaRNA
# Biopython's table of a loop's end bases lacks those that could pair. They go by how many of the
# two pairs, theirs and the stem's last, would be G-C.
DNA_PAIRABLE_ENDS = ((-5.0, -13.5), (-6.0, -16.1), (-7.0, -19.3))
DNA_END_CORRECTIONS = {
    "TA/AT": (-5.0, -14.2),  # the one pairable end that is weaker than its kind
    # Biopython has an enthalpy of -0.7 here, which would make this one mismatch cost 5 kcal/mol.
    # All others gain up to 1.3, and ViennaRNA's DNA table has this one gain 1.0, as -7.0 gives.
    "GG/CG": (-7.0, -19.2),
}

STANDARD_SALT = 1.021  # mol/l: the tables were measured in 1 M NaCl, and its buffer adds the rest
_children: dict[int, "subprocess.Popen[str]"] = {}  # by the id of the process that each serves
_one_at_a_time = threading.Lock()


def kcal_per_kt(celsius: float) -> float:
    return GAS_CONSTANT * (celsius + ZERO_CELSIUS)


def opening_costs(strand: Conditions, stem: Stem) -> np.ndarray:
    """g_i in kT for each pair from the pulled end: G(i pairs open) - G(i - 1 open)."""
    costs = _rna_costs(strand, stem) if strand.polymer == "rna" else _dna_costs(strand, stem)
    return costs / kcal_per_kt(strand.celsius)


def _rna_costs(strand: Conditions, stem: Stem) -> np.ndarray:
    """ViennaRNA's energies, except for the effect of salt on a stack.

    Its theory puts that effect at 0.01 kcal/mol for 0.25 M. We use the correction that was measured
    on DNA duplexes, which gives 0.15.
    """

    def costs(salt: float) -> np.ndarray:
        tables = Compound(strand.hairpin, "rna", strand.celsius, salt)
        return np.diff([tables.ask("eval_structure", state) for state in stem.states()]).round(2)

    salt = 0.0, SALT_ENTROPY * math.log(min(strand.salt, 1))  # ViennaRNA's 1.021 M is 1 M NaCl
    stacks = costs(STANDARD_SALT) + _cost(salt, strand.celsius)
    return np.where(stem.stacked, stacks, costs(strand.salt))


def _dna_costs(strand: Conditions, stem: Stem) -> np.ndarray:
    """SantaLucia's energies, which fit pulled hairpins better. ViennaRNA's fill their gaps."""
    from Bio.SeqUtils.MeltingTemp import DNA_NN4  # only now, as no other model needs it

    bases, pairs, celsius = strand.hairpin, stem.pairs, strand.celsius
    salted, standard = (Compound(bases, "dna", celsius, c) for c in (strand.salt, STANDARD_SALT))
    salt = _cost((0, SALT_ENTROPY * math.log(strand.salt)), celsius)
    costs = []
    for (i, j), (k, m), stacked in zip(pairs, pairs[1:], stem.stacked, strict=False):
        key = f"{bases[i]}{bases[k]}/{bases[j]}{bases[m]}"
        if not stacked:
            costs.append(-salted.ask("eval_int_loop", i + 1, j + 1, k + 1, m + 1) / 100)
        elif term := DNA_NN4.get(key) or DNA_NN4.get(key[::-1]):
            costs.append(_cost(term, celsius) + salt)
        else:
            costs.append(-standard.ask("eval_int_loop", i + 1, j + 1, k + 1, m + 1) / 100 + salt)
    i, j = pairs[-1]
    if bases[i] + bases[j] in WOBBLES:
        return np.append(costs, -standard.ask("eval_hp_loop", i + 1, j + 1) / 100)
    return np.append(costs, _cost(_dna_loop(bases[i : j + 1]), celsius))


def _dna_loop(bases: str) -> Term:
    """The loop's entropy, and the stack of its end bases. `bases` includes the closing pair."""
    from Bio.SeqUtils.MeltingTemp import DNA_NN4, DNA_TMM1

    size, longest = len(bases) - 2, len(DNA_LOOPS) + SHORTEST_LOOP - 1
    entropy = -DNA_LOOPS[min(size, longest) - SHORTEST_LOOP] / BODY
    entropy -= LOOP_EXPONENT * GAS_CONSTANT * math.log(max(size / longest, 1))
    if size == SHORTEST_LOOP:  # too tight for its bases to stack on the stem
        ends = DNA_NN4["init_A/T" if bases[0] in "AT" else "init_G/C"]
    else:
        pairable = DNA_PAIRABLE_ENDS[sum(base in "GC" for base in bases[:2])]
        ends = (DNA_TMM1 | DNA_END_CORRECTIONS).get(f"{bases[:2]}/{bases[:-3:-1]}", pairable)
    return ends[0], ends[1] + 1000 * entropy


def _cost(term: Term, celsius: float) -> float:
    """-(enthalpy - T entropy), in kcal/mol."""
    return (celsius + ZERO_CELSIUS) * term[1] / 1000 - term[0]


@dataclass(frozen=True)
class Compound:
    """It stands for ViennaRNA's `fold_compound` of a strand. Reading a run file never needs it.

    ViennaRNA's settings and energy tables are global, and not all can be saved and put back. So it
    runs in a child process, where it neither sees nor changes those of a notebook that uses it too.
    """

    letters: str
    polymer: str
    celsius: float
    salt: float

    def ask(self, method: str, *arguments: str | int) -> Any:
        """What that method of ViennaRNA's object returns."""
        require(
            importlib.util.find_spec("RNA"),
            "folding needs ViennaRNA; install it with pip install ViennaRNA",
        )
        with _one_at_a_time:
            return _exchange(json.dumps([astuple(self), method, arguments]))


def _exchange(question: str) -> Any:
    child = _children.pop(os.getpid(), None)
    if not child or child.poll() is not None:
        child = _start()
    assert child.stdin and child.stdout
    try:
        with suppress(BrokenPipeError):
            print(question, file=child.stdin, flush=True)
        answer = json.loads(child.stdout.readline() or '{"error": "its process ended"}')
        if "error" in answer:
            raise Failure(f"ViennaRNA failed: {answer['error']}")
    except BaseException:  # or after Ctrl-C, the next question could get this one's answer
        _end(child)
        raise
    _children[os.getpid()] = child
    return answer["result"]


def _start() -> "subprocess.Popen[str]":
    script, pipe = Path(__file__).with_name("vienna_child.py"), subprocess.PIPE
    words = [sys.executable, "-I", str(script), *map(str, sys.path)]
    try:
        return subprocess.Popen(words, stdin=pipe, stdout=pipe, text=True, start_new_session=True)
    except OSError as error:
        raise Failure(f"cannot start a process for ViennaRNA: {error.strerror}") from None


def _end(child: "subprocess.Popen[str]") -> None:
    with suppress(BrokenPipeError), child:
        child.kill()


@atexit.register
def _end_at_exit() -> None:
    if child := _children.pop(os.getpid(), None):
        _end(child)
