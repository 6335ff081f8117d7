"""Imports go one way between the folders, and each package keeps few loose modules."""

import ast
import graphlib
import importlib.util
import re

import pytest
from helpers import ROOT

# A part may import only those before it.
ORDER = {
    "zipper_mpi": "version errors numerics engine text settings models storage runtime "
    "cli analysis",
    "analysis": "flags cores theory reweighting result sources verdict reporting pipeline "
    "commands cli __main__",
}


def imports(path):
    """The dotted names that a file imports, as lists of their parts."""
    package = list(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


@pytest.mark.parametrize("package", ORDER)
def test_imports_go_one_way(package):
    order = ORDER[package].split()
    assert len(list((ROOT / package).glob("*.py"))) <= 6
    for path in (ROOT / package).rglob("*.py"):
        part = path.relative_to(ROOT / package).parts[0].removesuffix(".py")
        for name in imports(path) if part != "__init__" else ():
            assert name[0] != "mpi4py" or "mpi" in path.parts, path
            assert name[0] != "h5py" or part == "storage", path
            assert name[0] != "analysis" or "analysis" in (package, part), path
            assert name[0] != package or order.index(name[1]) <= order.index(part), (path, name)


def imported_from(folder, package):
    """The modules and names that a folder's files take from a package."""
    parts = package.split(".")
    names = (name for path in (ROOT / folder).rglob("*.py") for name in imports(path))
    return {name[len(parts)] for name in names if name[: len(parts)] == parts}


def test_the_analysis_reads_runs_only_as_samples():
    assert imported_from("analysis", "zipper_mpi.engine") == {"samples", "summary"}
    assert not imported_from("analysis", "zipper_mpi.runtime")
    assert "load_run" not in "".join(path.read_text() for path in (ROOT / "analysis").rglob("*.py"))


def test_the_storage_knows_only_the_engines_types():
    known = {"engine", "errors", "numerics", "storage", "version"}
    assert imported_from("zipper_mpi/storage", "zipper_mpi") == known
    assert imported_from("zipper_mpi/storage", "zipper_mpi.engine") == {"samples", "types"}


def test_only_jit_imports_numbas_internals():
    """`cgutils` is none of them, as numba's manual on extensions teaches it."""
    for path in (ROOT / "zipper_mpi").rglob("*.py"):
        inner = [name for name in imports(path) if name[:2] in (["numba", "core"], ["numba", "np"])]
        assert "jit" in path.parts or all(name[2] == "cgutils" for name in inner), path


def test_the_analysis_imports_itself_by_relative_names():
    """A user's own `analysis` may hide the absolute one."""
    for path in (ROOT / "analysis").rglob("*.py"):
        assert not re.search(r"^\s*(from|import) analysis\b", path.read_text(), re.M), path


def named_in_text(path):
    """The modules that a file which calls import_module names in its strings."""
    package, source = ".".join(path.relative_to(ROOT).parts[:-1]), path.read_text()
    for node in ast.walk(ast.parse(source)) if "import_module(" in source else ():
        if isinstance(node, ast.Constant) and re.fullmatch(r"\.?\w[\w.]*", str(node.value)):
            name = importlib.util.resolve_name(str(node.value), package)
            yield re.sub(r"^zipper_mpi\.(analysis\.)", r"\1", name).split(".")


@pytest.mark.parametrize("package", ORDER)
def test_no_modules_import_each_other_in_a_cycle(package):
    """Imports within functions, those for type checkers and import_module all count."""
    files = {
        path.relative_to(ROOT)
        .with_suffix("")
        .parts[: -1 if path.stem == "__init__" else None]: path
        for path in (ROOT / package).rglob("*.py")
    }

    def module_of(name):
        return next((key for n in range(len(name), 0, -1) if (key := tuple(name[:n])) in files), ())

    graph = {
        module: {module_of(name) for name in [*imports(path), *named_in_text(path)]} - {module}
        for module, path in files.items()
    }
    graphlib.TopologicalSorter(graph).prepare()  # raises CycleError, which names the cycle
