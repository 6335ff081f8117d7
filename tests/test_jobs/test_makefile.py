import os
import shutil

from helpers import ROOT, execute, need

# A Python whose venv module stops half way until the file "mended" exists, and whose pip only logs.
PYTHON = """#!/bin/sh
case "$2" in
venv) mkdir -p .venv/bin; cp "$0" .venv/bin/python; test -e mended && touch .venv/pip ;;
pip) test -e .venv/pip && echo "$3" >> log ;;
esac
"""


def test_make_recovers_from_half_an_environment(tmp_path):
    need(shutil.which("make"), "make")
    for name in ("Makefile", "setup.cfg", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "python").write_text(PYTHON)
    os.chmod(tmp_path / "python", 0o755)
    command = ["make", "setup", "PYTHON=./python"]
    failed = execute(command, cwd=tmp_path)
    assert failed.returncode and "python3-venv" in failed.stderr
    (tmp_path / "mended").touch()
    assert execute(command, cwd=tmp_path).returncode == 0
    assert "install" in (tmp_path / "log").read_text()
