"""The hairpin command."""

import json

import numpy as np
import pytest
from hairpins import FLAWED, P5AB, P5AB_FOLD, P5B, WOODSIDE, strand
from helpers import ROOT, flags

from analysis.cli import build_parser
from analysis.commands.hairpin import hairpin_equilibrium
from analysis.reporting.hairpin import layout
from zipper_mpi import InputError
from zipper_mpi.models.hairpin.model import HairpinModel
from zipper_mpi.models.hairpin.structure import Stem
from zipper_mpi.settings.flags import flags_of, spelled


def execute(*arguments):
    given = vars(build_parser().parse_args(["hairpin", *arguments]))
    given.pop("action")(**given)


def test_the_command_writes_its_files(tmp_path, capsys):
    execute(*flags(**WOODSIDE, trap_stiffness=0.1, speed=50, lifetime=0.3, output=tmp_path))
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [summary[key] for key in ("f_half_pn", "delta_x_nm", "delta_g_kt")] == pytest.approx(
        [14.5, 26.9, 70.3], abs=0.1
    )
    assert summary["lifetime_s"] == pytest.approx(0.3) and "14.49 pN" in capsys.readouterr().out
    for name in ("landscape", "force_extension"):
        assert all((tmp_path / f"{name}.{kind}").exists() for kind in ("csv", "png", "pdf"))
    curve = np.genfromtxt(tmp_path / "force_extension.csv", delimiter=",", names=True)
    work = np.diff(curve["trap_nm"]) @ (curve["force_pn"][1:] + curve["force_pn"][:-1]) / 2
    assert work / summary["kt_pn_nm"] == pytest.approx(summary["delta_f_kt"], abs=1e-3)


@pytest.mark.usefixtures("blank_figures")
def test_the_command_gives_the_structure_the_scale_and_its_doubts(tmp_path, capsys):
    execute(*flags(hairpin=P5AB, salt=0.25, f_half=14.5, output=tmp_path))
    summary, said = json.loads((tmp_path / "summary.json").read_text()), capsys.readouterr()
    assert summary["structure"] == P5AB_FOLD and P5AB_FOLD in said.out and not said.err
    assert f"scaled the energies by {summary['energy_scale']:.3f}" in said.out
    table = np.genfromtxt(tmp_path / "landscape.csv", delimiter=",", names=True)
    assert list(table["free_bases"][[0, 3, 4, 11, 20]]) == [0, 6, 9, 27, 49]
    execute(*flags(hairpin=P5B, structure="(((((..........)))))", output=tmp_path))
    assert "warning: the strand's own fold differs" in capsys.readouterr().err


@pytest.mark.parametrize(
    "dots",
    [P5AB_FOLD, FLAWED["structure"], "(.(.(...).).)", f"(({'.' * 30}((.({'.' * 40})....)).))"],
)
def test_no_two_bases_are_drawn_on_one_another(dots):
    points = layout(Stem(dots))
    assert (abs(points[:, None] - points) + np.eye(len(dots))).min() > 0.8


def test_the_function_needs_no_folder_and_refuses_bad_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dna, rna = (hairpin_equilibrium(strand("GAGTCCTG").replace("T", t)) for t in "TU")
    assert rna["f_half_pn"] > dna["f_half_pn"] and json.dumps(rna)
    with pytest.raises(InputError, match="--hairpin is missing"):
        execute("--salt", "1")
    with pytest.raises(InputError, match="does not fold"):
        execute("--hairpin", "AATTACAAATCACA")
    with pytest.raises(TypeError, match="kelvin"):
        hairpin_equilibrium(strand("GAGTC"), kelvin=300)
    assert not list(tmp_path.iterdir())


def test_the_page_names_every_flag():
    page = (ROOT / "docs/hairpin.md").read_text()
    assert all(f"`{spelled(name)}`" in page for name in flags_of(*HairpinModel.FLAGS))
