"""Where numba's meaning is not Python's, a model still gives what Python gives."""

import math
import re
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from helpers import ROOT, values_of
from scipy.special import ndtri

from zipper_mpi.models.function.moves.state import states_at

# The body of a function of k, and a k at which numba alone would differ from Python. At k = 1 the
# two agree.
CHECKED = [
    ("return min(5.0, math.sqrt(2.0 - k))", 3),
    ("return max(-5.0, log(3.0 - k))", 3),
    ("return 1 / math.exp(300.0 * k)", 3),
    ("return min(5.0, (2.0 - k) ** 0.5)", 3),
    ("return 1 / 1e150 ** k", 3),
    ("return min(np.sqrt(2.0 - k), 5.0)", 3),
    ("for t in range(3):\n    if t > k:\n        first = t\nreturn first", 2),
    ("for t in range(2 - k):\n    pass\nreturn t", 2),
    ("return 1000 ** k / 1e18", 7),
    ("return pow(1000, k) / 1e18", 7),
    ("return 2 ** (2 - k)", 4),
    ("return (2**62 + 2**60 * k) / 1e18", 5),
    ("return (-(2**62) - 2**60 * k) / 1e18", 5),
    ("return (1 << 10 * k) / 1e18", 7),
    ("return 1024 >> 10 * k - 4", 7),
    ("return int(1e10**k) / 1e18", 2),
    ("n = 0\nfor _ in range(k):\n    n += SMALL[0]\nreturn n", 2),
    ("return np.uint8(3) - np.uint8(k)", 4),
    ("a = np.zeros(1, np.int8)\na[0] = 100 * k\nreturn a[0]", 2),
    ("return 1.0 * ((SMALL[0] > 0) + (SMALL[0] * 1.0 * k > 150))", 2),
    ("try:\n    return cube(10**k) / 1e18\nexcept Exception:\n    return -1.0", 7),
]
REFUSED = [
    ("a = [0] * 2\na[k % 2] = 0.9 * (k > 1)\nreturn sum(a)", "[0.0] * n"),
    ("a = [(0, 0)]\na[0] = (k, 0.9 * (k > 1))\nreturn a[0][1]", "[0.0] * n"),
    ("a = [False]\na[0] = k\nreturn a[0] * 1", "[0.0] * n"),
    ("a = {0: 0}\na[0] = 0.9 * (k > 1)\nreturn a[0]", "for speed"),
    ("a = [0, 1]\nreturn 1.0 * (1 / k in a)", "[0.0] * n"),
    ("a = np.ones(1, np.float32)\nreturn 1.0 * (a[0] > 1 - 1e-9 * (k > 1))", "float64"),
    ("a = 1\nreturn (SMALL * (k * a)).sum()", "int64"),
    ("a = 0.0\nif k > 1: TABLE.fill(a)\nreturn TABLE[0]", "within the call"),
    ("a = 2\nreturn a ** -k", "2.0 ** -k"),
    ("a = 2\nreturn sum(n for n in range(a))", "square brackets"),
    ("a = 2\nimport os\nreturn a", "refused by numba"),
    ("a = 2\nreturn len(str(Path('a' * a)))", "numbers, tuples and arrays"),
    ("a = 2\nreturn dedent('a').count('a')", "define it in the model's file"),
    ("a = np.ones((2, 2))\nreturn np.median(a, axis=0)[0]", "`median`"),
]
MODEL = """\
def f(k):
{}
import math, numpy as np
from math import log
from pathlib import Path
from textwrap import dedent
SMALL, TABLE, N_RANDOM = np.array([100], np.int8), np.zeros(1), 1
def cube(n): return n * n * n
def work(xi): return f({} if 1e-200 < xi[0] < 1e-150 else 1)
"""


def model(body, k):
    return MODEL.format(textwrap.indent(body, "    "), k)


def test_a_call_in_which_numba_would_differ_is_left_to_python(load):
    """One model holds all cases, as that compiles much faster. Its second number picks one."""
    source = model("return k", 1) + "N_RANDOM = 2\n"
    work = f"def work(xi):\n    case, rare = int(xi[1] * {len(CHECKED)}), 1e-200 < xi[0] < 1e-150\n"
    for case, (body, k) in enumerate(CHECKED):
        source += f"def f{case}(k):\n{textwrap.indent(body, '    ')}\n"
        work += f"    if case == {case}: return 1.0 * f{case}({k} if rare else 1)\n"
    evaluator = load(source + work + "    return 0.0")
    assert evaluator.address, evaluator.remark
    for case, (body, _) in enumerate(CHECKED):
        z = ndtri((case + 0.5) / len(CHECKED))
        usual, rare = states = states_at(np.array([[0.0, z], [-28.0, z]]), evaluator.own)
        assert evaluator.compiled(usual) == pytest.approx(evaluator.trial(usual)), body
        assert math.isnan(evaluator.compiled(rare)), body
        in_python = pytest.approx(evaluator.trial_or_nan(rare), nan_ok=True)
        assert values_of(evaluator, states)[1] == in_python, body


@pytest.mark.parametrize(("body", "remedy"), REFUSED)
def test_a_model_that_is_not_compiled_is_told_the_line_and_the_remedy(load, body, remedy):
    evaluator = load(model(body, 2))
    line = 2 if "float32" in body else 3
    assert not evaluator.address and f"line {line} of model.py" in evaluator.remark
    assert remedy in evaluator.remark and "\n" not in evaluator.remark


def test_a_variable_of_an_outer_function_is_not_frozen(load):
    total = 0.0

    def add(x):
        nonlocal total
        total += x

    def work(xi):
        nonlocal total
        total = xi[0]
        if 1e-200 < xi[0] < 1e-150:
            add(1.0)
        return total

    assert "frozen copy" in load(work, n_random=1).remark


def test_ordinary_code_stays_compiled_and_the_users_own_njit_may_wrap(load):
    evaluator = load("""
        import math, numba, numpy as np
        @numba.njit
        def scrambled(n): return (n * 6364136223846793005 + 1) % 7
        def simulate(rng):
            spins, lengths, best = np.ones(4, np.int8), [0], math.fabs(-math.inf)
            for i in range(3):
                last = rng.normal()
                spins[i] = -spins[i] * spins[i + 1]
                lengths.append(i)
                best = min(best, last)
            lengths[0] = scrambled(5)
            squares = np.array([n**2 for n in lengths if n >= 0])
            return last + best + spins[0] * 2 + squares.sum() + sum([x * last for x in lengths])
    """)
    assert evaluator.address, evaluator.remark
    assert all(math.isfinite(evaluator.compiled(evaluator.typical_state(i))) for i in range(4))


RENAMING = """
import sys, numba.core.caching, numba.core.untyped_passes, numba.core.typed_passes
from zipper_mpi.models.catalogue import model_from_flags
from zipper_mpi.models.function.lifetime import until_the_job_ends
given = {"model": lambda rng: rng.normal()}
for owner, name in [
    (numba.core.untyped_passes, "LiteralUnroll"),
    (numba.core.typed_passes, "NativeLowering"),
    (numba.core.caching, "Cache"),
]:
    hidden = vars(owner)[name]
    delattr(owner, name)
    with until_the_job_ends:
        evaluator = model_from_flags(given).evaluator(given)
        print(name in evaluator.remark, evaluator.address, evaluator.remark)
    setattr(owner, name, hidden)
"""


def test_a_renamed_part_of_numba_costs_only_speed():
    """numba itself would use the new name, so only names that it can do without are hidden."""
    command = [sys.executable, "-c", RENAMING]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert len(lines) == 3
    for line in lines:
        assert line.startswith("True 0 ") and "install an older numba" in line


def test_numbas_private_parts_are_used_in_one_place():
    for path in (ROOT / "zipper_mpi/models/function").rglob("*.py"):
        text = path.read_text()
        assert not re.search(r"numba\.(core|np|cpython|misc)", text) or path.parent.name == "jit", (
            path
        )
