"""Imports go one way between the folders, and each package keeps few loose modules."""

import ast

import pytest
from helpers import ROOT

# A part may import only those before it.
ORDER = {
    "zipper_mpi": "errors numerics reweighting settings tempering search moves models storage parallel job cli",
    "analysis": "theory gluing result sources verdict reporting commands cli __main__",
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
    order = ["__version__", *ORDER[package].split()]
    assert len(list((ROOT / package).glob("*.py"))) <= 5
    for path in (ROOT / package).rglob("*.py"):
        part = path.relative_to(ROOT / package).parts[0].removesuffix(".py")
        for name in imports(path) if part != "__init__" else ():
            assert name[0] != "mpi4py" or part == "parallel", path
            assert name[0] != "h5py" or part == "storage", path
            assert name[0] != "analysis" or package == "analysis", path
            assert name[0] != package or order.index(name[1]) <= order.index(part), (path, name)
