"""From a strand to its structure and its energies."""

import sys

import numpy as np
import pytest
import RNA
from hairpins import FLAWED, P5AB, P5AB_FOLD, P5ABC, P5B, TAR, hairpin, strand
from helpers import sample
from hypothesis import given
from hypothesis import strategies as st

from zipper_mpi import InputError
from zipper_mpi.errors import Failure
from zipper_mpi.models.hairpin import energies
from zipper_mpi.models.hairpin.energies import kcal_per_kt
from zipper_mpi.models.hairpin.strand import doubts
from zipper_mpi.models.hairpin.structure import single_stem
from zipper_mpi.settings.stored import first_difference

P5B_FOLD = "((((((((....))))))))"


def kcal(letters, celsius=37, **flags):
    return hairpin(hairpin=letters, celsius=celsius, **flags).molecule.costs * kcal_per_kt(celsius)


def random_rna(rng):
    """A strand that is likely to fold into one stem, with defects and tails of every kind."""

    def bases(low, high):
        return "".join(rng.choice(list("ACGU"), rng.integers(low, high + 1)))

    letters = bases(3, 10)
    for _ in range(rng.integers(4, 30)):
        if rng.random() < 0.15:
            letters = bases(0, 3) + letters + bases(0, 3)
        left, right = rng.choice(["GC", "CG", "GC", "CG", "AU", "UA", "GU", "UG"])
        letters = left + letters + right
    return bases(0, 3) + letters + bases(0, 3)


@pytest.mark.parametrize("strands", [60, pytest.param(1000, marks=pytest.mark.slow)])
def test_every_state_has_viennas_energy(strands):
    rng, done = np.random.default_rng(1), 0
    while done < strands:
        letters, celsius = random_rna(rng), rng.uniform(5, 45)
        tables = RNA.fold_compound(letters, RNA.md(temperature=celsius))
        dots = tables.mfe()[0]
        single = dots.count("(") >= 3 and dots.rindex("(") < dots.index(")")
        try:
            model = hairpin(hairpin=letters, celsius=celsius, salt=1.021, polymer="rna")
        except InputError as error:
            assert not single or "mostly open" in str(error)
            continue
        assert single and model.stem.dots == dots
        closed = tables.eval_structure(dots)
        energies = model.molecule.free_energy(np.zeros(1)) * kcal_per_kt(celsius)
        for energy, free in zip(energies, model.molecule.free_bases, strict=True):
            assert energy == pytest.approx(tables.eval_structure(dots) - closed, abs=1e-4)
            assert free == len(dots) - len(dots.strip("."))
            dots = dots.replace("(", ".", 1)[::-1].replace(")", ".", 1)[::-1]
        assert "(" not in dots
        done += 1


def test_wobble_pairs_belong_to_the_stem():
    model = hairpin(hairpin=P5B)
    assert model.stem.dots == P5B_FOLD
    assert [model.molecule.costs.sum(), model.molecule.f_half] == pytest.approx(
        [19.1, 16.7], abs=0.1
    )


@pytest.mark.parametrize(
    ("letters", "total"),
    [
        # Stacks, loop and its end bases, added up from the tables at 37 C.
        ("CGCATTTTTGCG", 2.17 + 2.24 + 1.45 - 3.5 + 0.38),
        ("CGCATTTTGCG", 2.17 + 2.24 + 1.45 - 3.5 - 0.06),
        ("CGCGGTTGCGCG", 2.17 + 2.24 + 2.17 - 3.5 + 1.05),
        # End bases that could pair.
        ("CGCGGTTCCGCG", 2.17 + 2.24 + 2.17 - 3.5 + 1.01),
        ("CGCAATTTTGCG", 2.17 + 2.24 + 1.45 - 3.5 + 0.81),
        ("CGCTATTTAGCG", 2.17 + 2.24 + 1.28 - 3.5 + 0.60),
    ],
)
def test_dna_energies(letters, total):
    # The tables' free energies are rounded apart from their enthalpies and entropies.
    assert kcal(letters).sum() == pytest.approx(total, abs=0.06)


def test_a_long_dna_loop_continues_the_table():
    short, long = (kcal(strand("GCGGCCGC", "T" * size))[-1] for size in (30, 60))
    assert short - long == pytest.approx(1.75 * kcal_per_kt(37) * np.log(2))


def test_defects_in_dna_have_viennas_dna_energies():
    letters, dots = "GGCAGTCAGCGTTTTTGCCGGCGCC", "(((.(((.(((....))).))))))"
    costs = kcal(letters, structure=dots)
    assert RNA.fold(P5B)[1] == pytest.approx(-kcal(P5B).sum())  # its tables are untouched
    try:
        RNA.params_load_DNA_Mathews2004()
        tables = RNA.fold_compound(letters, RNA.md(salt=1.0))
        assert kcal(P5B, 25).sum() == pytest.approx(11.3)  # and a user's own do not reach ours
    finally:
        RNA.params_load_RNA_Turner2004()
    table = RNA.ptable(dots)
    outer = [i for i in range(1, len(dots)) if table[i] > i]
    loops = np.array([-tables.eval_loop_pt(i, table) / 100 for i in outer])
    defects = [2, 3, 4, 5, 7, 8]
    assert costs[defects] == pytest.approx(loops[defects], abs=1e-6)
    assert costs == pytest.approx(loops, abs=0.1)


@pytest.mark.parametrize("polymer", ["dna", "rna"])
def test_salt_weakens_each_stack_as_measured_and_each_defect_as_in_vienna(polymer):
    flags = {"structure": P5AB_FOLD, "polymer": polymer}
    change = kcal(P5AB, salt=1, **flags) - kcal(P5AB, salt=0.1, **flags)
    stacked = hairpin(hairpin=P5AB).stem.stacked
    assert stacked.sum() == 17
    assert change[stacked] == pytest.approx(0.114 * np.log(10), abs=1e-3)
    backbone = 6.76 if polymer == "dna" else 6
    bulge, bubble = (RNA.salt_loop(links, 0.1, 310.15, backbone) / 100 for links in (3, 6))
    assert change[[3, 10]] == pytest.approx([bulge, bubble], abs=0.02)


@pytest.mark.parametrize(
    ("flags", "f_half"),
    [
        ({"hairpin": P5AB, "salt": 0.25}, 14.5),
        ({"hairpin": TAR, "salt": 0.1, "celsius": 22}, 12.4),
        ({"hairpin": P5AB}, 8),
        (FLAWED, 35),
    ],
)
def test_f_half_is_met_by_one_factor(flags, f_half):
    plain, pinned = hairpin(**flags), hairpin(**flags, f_half=f_half)
    scale = pinned.physics()["energy_scale"]
    assert pinned.molecule.f_half == pytest.approx(f_half, abs=1e-4)
    assert pinned.molecule.costs == pytest.approx(scale * plain.molecule.costs, abs=1e-7)
    assert pinned.pull.f_end == round(f_half) + 6
    assert bool(doubts(pinned.physics())) == (not 0.5 < scale < 2)


def test_the_polymer_can_be_declared():
    plain, dna = hairpin(hairpin=P5B).physics(), P5B.replace("U", "T")
    for letters in (dna, dna[:9] + P5B[9:].lower()):
        assert not first_difference(plain, hairpin(hairpin=letters, polymer="RNA").physics())
    assert hairpin(hairpin=P5B, polymer="dna").labels == hairpin(hairpin=dna).labels
    guessed, declared = ({"hairpin": "GGCGCAAAAGCGCC", "polymer": p} for p in (None, "rna"))
    assert "taken for DNA" in hairpin(**guessed).warnings(guessed)[0]
    assert not hairpin(**declared).warnings(declared)
    assert hairpin(**declared).labels.title.startswith("RNA")


@pytest.mark.parametrize(
    "text",
    [
        f">p5b\n{P5B}\n(((((((......))))))) ( -6.10)\n",
        f"{P5B.lower()}\r\n(((((((......))))))) (-16,10)\r\n",
        f">p5b\n{P5B[:9]}\n{P5B[9:]}\n(((((((..\n....)))))))\n",
        f"{P5B}\t<<<<<<[......]>>>>>>",
        f">p5b\n{P5B}\n(((((((......))))))) ( -6.10)\n((((((({{,...}}))))))) [ -6.52]\n"
        f"{P5B_FOLD} {{ -6.10 d=0.53}}\n"
        " frequency of mfe structure in ensemble 0.6; ensemble diversity 0.93  \n",
    ],
)
def test_a_structure_in_the_file_is_used_unless_the_flag_gives_one(tmp_path, text):
    (path := tmp_path / "p5b.fold").write_bytes(text.encode())
    assert hairpin(hairpin=path).stem.dots == "(((((((......)))))))"
    assert hairpin(hairpin=path, structure=f"{P5B_FOLD} ( -8.70)").stem.dots == P5B_FOLD


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{P5B}\n{P5B_FOLD} (-8.70)\n{P5B}\n{P5B_FOLD} (-8.70)", "keep one"),
        (f"{P5B}\n{P5B_FOLD} (-8.70)\n{P5B}", "keep one"),
        (f"{P5B}\n{P5B_FOLD[:-3]}", "--hairpin: the structure has 17 places"),
        (f"{P5B}\n{'.' * 20} (  0.00)", "has 0 pairs"),
        (f">only the structure\n{P5B_FOLD}", "unknown letter"),
    ],
)
def test_bad_files(tmp_path, text, cause):
    (path := tmp_path / "p5b.fold").write_text(text)
    with pytest.raises(InputError, match=cause):
        hairpin(hairpin=path)


def test_only_a_structure_far_from_the_own_fold_gets_a_warning():
    def warnings(letters, dots):
        return hairpin(hairpin=letters, structure=dots).warnings({})

    assert not warnings(P5AB, P5AB_FOLD) and not warnings(P5AB, f".{P5AB_FOLD[1:-1]}.")
    assert P5B_FOLD in warnings(P5B, "(((((..........)))))")[0]
    assert "lower by" in warnings(P5AB, f"....{P5AB_FOLD[4:-4]}....")[0]
    assert "lower by" in warnings(P5ABC, f"{'.' * 14}{'(' * 9}....{')' * 9}{'.' * 33}")[0]
    wide = f"GGCGC{'A' * 40}GCGGCGAAAGCCGCUGCGCC"  # a better fold than ViennaRNA finds
    assert not warnings(wide, f"((((({'.' * 40}(((((....))))).)))))")
    # Slipped by one repeat, it is nearly as stable, but has other pairs.
    repeat = "CA" * 12 + "GAAA" + "UG" * 12
    assert "has 0 of its" in warnings(repeat, f"..{'(' * 22}......{')' * 22}")[0]


@given(st.text("(((...)))[]Aa+", min_size=1, max_size=16))
def test_a_structure_is_refused_or_keeps_its_pairs(dots):
    dots = f"((({dots})))"
    letters = "".join("G" if mark in "([A" else "C" for mark in dots)
    try:
        stem = single_stem(letters, dots)
    except InputError:
        return
    assert stem.dots == dots.translate(str.maketrans("[]Aa", "()()"))
    assert stem.dots.rindex("(") + 3 < stem.dots.index(")")


def test_a_run_with_a_structure_goes_on_only_with_it(tmp_path):
    flags = {"hairpin": P5B, "steps": 5, "depth": 2, "rungs": 4, "seed": 1, "samples": 100}
    chosen = {"structure": "(((((((......)))))))", "f_half": 12}
    sample(tmp_path / "a.h5", **flags, **chosen)
    sample(tmp_path / "a.h5", **flags | {"samples": 200}, **chosen)
    for name in chosen:
        with pytest.raises(InputError, match=f"another --{name.replace('_', '-')}"):
            sample(tmp_path / "a.h5", **flags, **chosen | {name: None})


@pytest.mark.parametrize("polymer", ["dna", "rna"])
def test_a_users_settings_and_ours_do_not_meet(polymer, monkeypatch):
    flags = {"hairpin": P5AB, "polymer": polymer, "salt": 0.3}
    usual = hairpin(**flags).physics()
    for name, value in {"noGU": 1, "max_bp_span": 12, "special_hp": 0, "min_loop_size": 6}.items():
        monkeypatch.setattr(RNA.cvar, name, value)
    try:
        RNA.params_load_RNA_Turner1999()
        theirs = RNA.fold(P5AB), str(RNA.md()), RNA.last_parameter_file()
        energies._end_at_exit()  # so that nothing is answered from memory
        assert not first_difference(hairpin(**flags).physics(), usual)
        assert (RNA.fold(P5AB), str(RNA.md()), RNA.last_parameter_file()) == theirs
    finally:
        RNA.params_load_RNA_Turner2004()


def test_folding_goes_on_after_its_process_has_failed():
    compound = energies.Compound(P5B, "rna", 37, 1.0)
    with pytest.raises(Failure, match="ViennaRNA failed: AttributeError"):
        compound.ask("nothing")
    assert compound.ask("mfe")[0] == P5B_FOLD


def test_a_missing_library_gets_one_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "RNA", None)
    with pytest.raises(InputError, match="pip install ViennaRNA"):
        hairpin(hairpin=P5B)
