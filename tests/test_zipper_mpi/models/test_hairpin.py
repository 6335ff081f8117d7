"""The hairpin's input, elasticity and kinetics."""

import sys

import mpmath
import numpy as np
import pytest
from hairpins import FLAWED, P5ABC, P5B, PULLS, TINY, WOODSIDE, hairpin, strand
from helpers import execute, same_samples, sample
from scipy.integrate import quad

from zipper_mpi.cli import main
from zipper_mpi.models.catalogue import restore_model
from zipper_mpi.models.hairpin.molecule import boltzmann, hop_matrix
from zipper_mpi.settings.stored import first_difference
from zipper_mpi.storage import runfile

GOOD = strand("GAGTCCTGGA")


def test_spellings_of_a_strand_give_one_model(tmp_path):
    (tmp_path / "h.fa").write_text(f">a hairpin\n{GOOD[:9]}\n{GOOD[9:]}\n")
    spellings = [GOOD.lower(), f"5'-{GOOD[:10]} {GOOD[10:]}-3'", tmp_path / "h.fa"]
    plain = hairpin(hairpin=GOOD).physics()
    assert not any(first_difference(plain, hairpin(hairpin=s).physics()) for s in spellings)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--hairpin AAAACCCCAAAA", "does not fold"),
        (f"--hairpin {P5ABC}", "(((((....))))).)))).....)))))))) is branched"),
        (f"--hairpin {strand('GAC' * 67, 'GAAA')} --structure {'(' * 201}....{')' * 201}", "201 p"),
        (f"--hairpin {'A' * 1001}", "the limit is 1000"),
        (f"--hairpin {strand('ATAT')} --structure ((((....)))) --celsius 60", "mostly open"),
        *(
            (f"--hairpin {P5B} {flags}", cause)
            for flags, cause in {
                "--structure (((...)))": "has 9 places, but the strand has 20",
                "--structure=": "--structure is empty",
                "--structure ((((((((....))))))).": "'(' at position 1 of the structure is never",
                "--structure .(((((((....))))))))": "closes no pair",
                "--structure ((((((((.++.))))))))": "neither a dot nor a bracket",
                "--structure (((((.[[....)))))]].": "(((((.[[....)))))]]. is a pseudoknot",
                "--structure (((((.AA....)))))aa.": "pseudoknot",
                "--structure (((...)))..(((...)))": "is branched",
                "--structure (((((((((..)))))))))": "loop of 2",
                "--structure ((................))": "2 pairs",
                "--structure .(((.............)))": "C at position 2 cannot pair with A",
                "--polymer pna": "rna or dna",
                "--f-half 0": "0.1 to 60 pN",
                "--f-half 0.1": "no factor",
            }.items()
        ),
        ("--hairpin GCTTTGC", "too few"),
        ("--hairpin GAGUCTTTTGACUC", "both T and U"),
        ("--hairpin GAGXC", "unknown letter"),
        ("--hairpin=", "no bases"),
        (f"--hairpin {strand('ATAT')} --celsius 60", "does not fold"),
        ("--celsius 25", "--celsius needs --hairpin"),
        ("--loading-rate 5", "needs --hairpin"),
        *(
            (f"--hairpin {GOOD} {flags}", cause)
            for flags, cause in {
                "--celsius 298": "0 to 100",
                "--celsius nan": "0 to 100",
                "--salt 150": "0.05 to 1.1",
                "--salt much": "0.05 to 1.1",
                "--f-end 200": "0 to 60 pN",
                "--f-start 9 --f-end 9": "must differ",
                "--speed 50": "needs --trap-stiffness",
                "--loading-rate 0": "--loading-rate must",
                "--loading-rate 5 --trap-stiffness 0.1": "cannot be combined",
                "--loading-rate 5 --lifetime 1 --attempt-rate 1e5": "cannot be combined",
                "--lifetime 1": "quasistatic",
                "--temperature 300": "cannot be combined",
                "--moves-per-step 3": "cannot be combined",
                "--kernel paper": "cannot be combined",
            }.items()
        ),
    ],
)
def test_bad_input_gets_one_line(tmp_path, capsys, flags, cause):
    assert main([*flags.split(), "-o", str(tmp_path / "run.h5")]) == 2
    error = capsys.readouterr().err
    assert cause in error and error.count("\n") == 1


def test_the_measured_hairpin():
    molecule = hairpin(**WOODSIDE).molecule
    extensions = molecule.extension(molecule.stretch(molecule.f_half))
    assert abs(molecule.f_half - 14.4) < 1
    assert extensions[-1] - extensions[0] == pytest.approx(26.5, rel=0.05)


@pytest.mark.parametrize("state", [0, 3, 8])
def test_the_free_energy_is_the_integral_of_the_extension(state):
    molecule = hairpin(**FLAWED).molecule
    integral, _ = quad(lambda f: molecule.extension(molecule.stretch(f))[state], 0, 17)
    before, after = molecule.free_energy(molecule.stretch([0, 17]))[:, state]
    assert before == pytest.approx(molecule.costs[:state].sum())
    assert before - after == pytest.approx(integral / molecule.kt)


def test_the_work_in_a_trap_is_the_integral_of_the_force():
    pull = hairpin(**FLAWED, trap_stiffness=0.2, f_start=5, f_end=19, steps=2000).pull
    forces = pull.molecule.force(pull.stretches)
    assert [forces[0, 0], forces[-1, -1]] == pytest.approx([5, 19])
    integrals = np.diff(pull.controls) @ (forces[1:] + forces[:-1]) / 2 / pull.molecule.kt
    assert pull.free_energies[-1] - pull.free_energies[0] == pytest.approx(integrals)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_every_transition_chance_has_its_own_accuracy(scale):
    up, down = scale * np.exp([-9.0, 3, -20, -8, 25, -1]), np.full(6, scale)
    with mpmath.workdps(150):
        rates = mpmath.matrix((np.diag(up, 1) + np.diag(down, -1)).tolist())
        exact = mpmath.expm(rates - mpmath.diag(list(rates * mpmath.ones(7, 1))))
    assert hop_matrix(up, down) == pytest.approx(np.array(exact.tolist(), float), rel=1e-11, abs=0)


def test_the_lifetime_is_that_of_the_slowest_relaxation():
    flags = {"hairpin": strand("GAGTCCTGGA", "T" * 12)}
    f_half = hairpin(**flags).molecule.f_half
    pull = hairpin(
        **flags, f_start=f_half, f_end=f_half + 1, steps=1, loading_rate=1, lifetime=4
    ).pull
    # Two states that each last 4 s forget at a rate of 1/2 a second, and this step takes 1 s.
    memory = np.sort(np.linalg.eigvals(pull.transitions(0)).real)[-2]
    assert memory == pytest.approx(np.exp(-0.5), rel=1e-3)


def test_detailed_balance_in_a_very_stiff_trap():
    pull = hairpin(hairpin=GOOD, trap_stiffness=100, speed=1e6, steps=4).pull
    flow = boltzmann(pull.free_energies[3])[:, None] * pull.transitions(3)
    assert flow == pytest.approx(flow.T, rel=1e-9, abs=1e-290)


def test_the_reverse_pull():
    flags = TINY | PULLS["moving trap"]
    forward, reverse = hairpin(**flags), hairpin(**flags | {"f_start": 14, "f_end": 3})
    assert np.array_equal(forward.pull.controls, reverse.pull.controls[::-1])
    assert forward.is_reversed_by(reverse) and not reverse.is_reversed_by(forward)
    assert not forward.is_reversed_by(hairpin(**flags | {"f_start": 14, "f_end": 3, "salt": 0.9}))


def test_a_guessed_attempt_rate_is_announced():
    for given, guessed in (({"loading_rate": 5}, True), (PULLS["loaded"], False), ({}, False)):
        assert bool(hairpin(**TINY, **given).kernel("trajectory", given).remark) == guessed


def test_a_run_continues_and_is_restored_without_the_tables(tmp_path, monkeypatch):
    flags = TINY | FLAWED | PULLS["moving trap"] | {"f_half": 9, "depth": 3, "rungs": 6, "seed": 1}
    sample(tmp_path / "a.h5", samples=100, **flags)
    assert same_samples(*(sample(tmp_path / n, samples=300, **flags) for n in ("a.h5", "b.h5")))
    model = hairpin(**flags)
    monkeypatch.setitem(sys.modules, "RNA", None)
    restored = restore_model(runfile.load(tmp_path / "a.h5").physics)
    assert list(restored.physics()) == list(model.physics()) and restored.labels == model.labels
    assert np.array_equal(restored.pull.transitions(2), model.pull.transitions(2))


def test_other_models_do_not_load_the_tables():
    code = "import sys, zipper_mpi.models.catalogue; sys.exit(len({'Bio', 'RNA'} & {*sys.modules}))"
    assert execute([sys.executable, "-c", code]).returncode == 0
