"""The manual's code runs, its links hold, and it says what the program says."""

import ast
import doctest
import inspect
import json
import re
import runpy

import h5py
import matplotlib
import numpy as np
import pytest
from helpers import ROOT

import zipper_mpi
from zipper_mpi import analysis, cli
from zipper_mpi.analysis import cli as analysis_cli
from zipper_mpi.engine.limits import _REASONS
from zipper_mpi.models.catalogue import MODEL_FLAGS
from zipper_mpi.settings.flags import flags_of
from zipper_mpi.settings.options import Job, MethodFlags

matplotlib.use("agg")
PAGES = [
    *(ROOT / name for name in ("README.md", "CHANGELOG.md", "CONTRIBUTING.md")),
    *sorted((ROOT / "docs").rglob("*.md")),
]
MODULES = {"zipper_mpi": zipper_mpi, "analysis": analysis, "theory": analysis.theory}


def text(page):
    return (ROOT / page).read_text("utf-8")


def test_the_function_of_uniform_numbers_runs(tmp_path):
    model = tmp_path / "waits.py"
    examples = re.findall(r"```python\n(.*?)```", text("docs/own-model.md"), re.S)
    model.write_text(next(example for example in examples if "N_RANDOM" in example))
    run = zipper_mpi.run(model, output=tmp_path / "w.h5", depth=3, error=0.2, seed=1)
    result = analysis.distribution(run)
    assert result.depth < -3 and abs(result.mean_work - 20) < 4 * result.mean_work_err


def test_the_pulling_speed_script_runs(tmp_path, capsys):
    runpy.run_path(str(ROOT / "examples/pulling_speed.py"))["main"](str(tmp_path / "p.png"), 8, 10)
    dissipated = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()]
    assert dissipated[0] > dissipated[2] > dissipated[8] > 0 and (tmp_path / "p.png").exists()


@pytest.mark.slow
def test_every_public_name_has_an_example_that_runs(tmp_path, monkeypatch):
    """In the order of the reference, whose later examples use the files of earlier ones."""
    monkeypatch.chdir(tmp_path)
    for prefix, module in MODULES.items():
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                names, title = MODULES | {"np": np}, f"{prefix}.{name}"
                test = doctest.DocTestParser().get_doctest(thing.__doc__, names, title, None, 0)
                assert test.examples, title
                assert not doctest.DocTestRunner(verbose=False).run(test).failed, title


def test_the_reference_is_up_to_date():
    for name, page in runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]().items():
        assert text(f"docs/reference/{name}") == page, "type make docs"


def test_every_flag_is_a_typed_keyword_of_run():
    keywords = dict(inspect.signature(zipper_mpi.run).parameters)
    del keywords["options"]
    assert set(keywords) == set(MODEL_FLAGS | flags_of(MethodFlags, Job))
    assert all(one.annotation is not one.empty for one in keywords.values())


def test_the_manual_teaches_only_public_names():
    for page in [*PAGES, ROOT / "examples/tutorial.ipynb"]:
        for prefix, name in re.findall(r"\b(zipper_mpi|analysis|theory)(?=\.(\w+))", text(page)):
            assert name in (*MODULES[prefix].__all__, "md", "errors"), (page.name, prefix, name)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", text(page), re.M)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_links_lead_somewhere_and_every_picture_is_shown():
    linked = set()
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text(page)):
            linked.add(target := (page.parent / path).resolve() if path else page)
            assert target.exists() and (not anchor or anchor in anchors(target)), (page.name, path)
    assert set((ROOT / "docs/images").iterdir()) <= linked


def test_the_warnings_are_quoted_as_the_program_gives_them():
    quoted = re.findall(r'"([^"]+)"', text("docs/warnings.md"))
    messages = "\n".join(
        node.value
        for package in ("zipper_mpi", "analysis")
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(text(path)))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    assert not [words for words in quoted if words not in messages]
    assert not [why for why in _REASONS.values() if not any(words in why for words in quoted)]


def test_one_version_is_printed_stored_and_cited(tmp_path, capsys):
    version = zipper_mpi.__version__
    for parser in (cli.build_parser(), analysis_cli.build_parser()):
        with pytest.raises(SystemExit):
            parser.parse_args(["--version"])
        assert capsys.readouterr().out == f"zipper_mpi {version}\n"
    run = zipper_mpi.run(output=tmp_path / "v.h5", sites=4, steps=4, depth=1, samples=20, seed=1)
    with h5py.File(run.path) as file:
        assert json.loads(file.attrs["versions"])["zipper_mpi"] == version
    assert f"\nversion: {version}\n" in text("CITATION.cff")
    assert re.search(r"^## (.*)", text("CHANGELOG.md"), re.M)[1] == version
