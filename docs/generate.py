"""Write docs/reference/ from the docstrings and the parsers. With --check, only compare.

The pages are kept in the repository, so that the manual is whole without being built.
"""

import argparse
import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import zipper_mpi
from zipper_mpi import analysis

FOLDER = Path(__file__).parent / "reference"
NOTICE = "<!-- Written by docs/generate.py. Change the code, and type `make docs`. -->"
FLAGS = """# Flags

`python run_ld.py` is the same as `zipper-ld`, and `python -m zipper_mpi.analysis` the same as
`zipper-analyze`. Both take `--help` and `--version`.

Defaults are in brackets. Each flag of `zipper-ld` is also a keyword of
[`zipper_mpi.run`](python.md#zipper_mpirun), with `_` for `-`. A value beyond a flag's range is
refused in a line that gives the range."""
PYTHON = """# Python interface

These names keep working in later versions; all others may change. Here `analysis` is
`zipper_mpi.analysis`. A plain `import analysis` gives the same things, unless a folder or file of
yours hides it. While one of its functions runs, those of `theory` aside, numpy's linear algebra
uses one thread, so that it does not slow a run in progress."""
SAFE = {"<": "&lt;", "*": r"\*", "|": r"\|"}


def escaped(text: str) -> str:
    """Keep formulas such as <L> and z* from being taken for markup."""
    return re.sub(r"`[^`]*`|[<*|]", lambda m: m[0] if m[0][0] == "`" else SAFE[m[0]], text)


def markdown(docstring: str) -> Iterator[str]:
    for paragraph in docstring.split("\n\n"):
        title, _, rest = paragraph.partition("\n")
        if re.fullmatch(r"\w+:", title):
            yield f"**{title}**"
            paragraph = re.sub(r"^    ", "", rest, flags=re.M)
        if paragraph.startswith(">>>"):
            yield "```pycon\n" + re.sub(r" *# doctest.*", "", paragraph) + "\n```"
        elif title in ("Args:", "Attributes:"):
            yield re.sub(r"^(\w+):", r"- `\1`:", escaped(paragraph), flags=re.M)
        else:
            yield escaped(paragraph)


def call(name: str, thing: Any) -> str:
    """Without annotations, whose text differs between versions of Python and numpy."""
    signature = inspect.signature(thing)
    bare = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    text = name + str(signature.replace(parameters=bare, return_annotation=signature.empty))
    return "```python\n" + re.sub(r"(.{70,}?,) ", "\\1\n    ", text) + "\n```"


def names(module: ModuleType, prefix: str) -> Iterator[str]:
    for name in module.__all__:
        thing = getattr(module, name)
        if callable(thing):
            yield f"## `{prefix}.{name}`"
            if thing not in (zipper_mpi.InputError, analysis.Distribution):  # users only get them
                yield call(name, thing)
            yield from markdown(inspect.getdoc(thing) or "")


def flags(parser: argparse.ArgumentParser, command: str) -> Iterator[str]:
    forms: dict[object, str] = {"?": "[{}]", "*": "[{} ...]", "+": "{} ..."}
    places = [a for a in parser._actions if not a.option_strings]
    words = [command, *(forms.get(a.nargs, "{}").format(a.metavar) for a in places)]
    yield f"## `{' '.join(words)}`"
    about = escaped(parser.description or "")
    yield about[0].upper() + about[1:].rstrip(".") + "."
    commands, rows = {}, []
    for group in parser._action_groups:
        for action in group._group_actions:
            if isinstance(action, argparse._SubParsersAction):
                commands = action.choices
            elif action.help and action.dest not in ("help", "version"):
                flag = f"{', '.join(action.option_strings)} {action.metavar or ''}".strip()
                rows.append(f"| `{flag.replace('|', ' or ')}` | {escaped(action.help)} |")
        if rows and group is not parser._positionals:
            title = "Argument" if group is parser._optionals else f"For {group.title}"
            yield "\n".join([f"| {title} | Meaning |", "|---|---|", *rows])
            rows = []
    for name, child in commands.items():
        yield from flags(child, f"{command} {name}")


def pages() -> dict[str, str]:
    from zipper_mpi.analysis.cli import build_parser as analyser

    from zipper_mpi.cli import build_parser as sampler

    theory = analysis.theory
    parts = {
        "flags.md": [FLAGS, *flags(sampler(), "zipper-ld"), *flags(analyser(), "zipper-analyze")],
        "python.md": [PYTHON, *names(zipper_mpi, "zipper_mpi"), *names(analysis, "analysis")],
        "exact.md": ["# Exact results", *markdown(theory.__doc__ or ""), *names(theory, "theory")],
    }
    return {name: "\n\n".join([NOTICE, *text]).strip() + "\n" for name, text in parts.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        if "--check" not in sys.argv:
            (FOLDER / name).write_text(text, "utf-8")
        elif (FOLDER / name).read_text("utf-8") != text:
            sys.exit(f"error: docs/reference/{name} is out of date; type make docs")
