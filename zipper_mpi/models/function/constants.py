"""--set: replace the constants of a model's file, and its function's defaults, before it runs."""

import ast
from collections.abc import Container, Mapping
from itertools import takewhile

from zipper_mpi.errors import InputError, require


def read_constants(flag: str, given: object) -> dict[str, object]:
    """Values by name, from NAME=VALUE, a list of such texts, or a dict. No value is executed."""
    if isinstance(given, Mapping):
        plain = {n: v.tolist() if hasattr(v, "tolist") else v for n, v in given.items()}
        given = [f"{name}={value!r}" for name, value in plain.items()]
    constants: dict[str, object] = {}
    for entry in given if isinstance(given, list | tuple) else [given]:
        name, equals, text = (part.strip() for part in str(entry).partition("="))
        require(equals and name.isidentifier(), f"{flag} takes NAME=VALUE, not {entry!r}")
        require(name not in constants, f"{flag} gives {name} twice")
        try:
            constants[name] = ast.literal_eval(text)
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            raise InputError(
                f"{flag} {name}: {text[:40]!r} is not a literal, such as 12, 0.5, [1, 2] or 'text'"
            ) from None
    return dict(sorted(constants.items()))


def as_text(constants: Mapping[str, object]) -> str:
    """As files hold them."""
    return ", ".join(f"{name}={value!r}" for name, value in constants.items())


def from_text(text: str) -> dict[str, object]:
    """The inverse of `as_text`."""
    try:
        call = ast.parse(f"set({text})", mode="eval").body
    except (SyntaxError, ValueError):
        raise InputError(f"the constants {text[:40]!r} of --set cannot be read") from None
    keywords = call.keywords if isinstance(call, ast.Call) else []
    return read_constants("--set", [ast.unparse(keyword) for keyword in keywords])


def _names(node: ast.AST, use: type) -> list[str]:
    return [n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, use)]


def _literal(value: object) -> ast.expr:
    text = ast.unparse(ast.Constant(value))  # type: ignore[arg-type]
    return ast.parse(text, mode="eval").body


def _set_keywords(
    arguments: ast.arguments, constants: Mapping[str, object], top_level: Container[str]
) -> list[str]:
    """Give a function other defaults. Returns the names that can be set."""

    def default(name: str, old: ast.expr | None) -> ast.expr | None:
        derived = old and name in top_level and name in _names(old, ast.Load)  # N=2 * N
        return _literal(constants[name]) if name in constants and not derived else old

    names = [one.arg for one in arguments.posonlyargs + arguments.args]
    olds = [None] * (len(names) - len(arguments.defaults)) + arguments.defaults
    news = list(map(default, names, olds))
    if names and olds[0] is None and (names[0] in ("rng", "xi") or names[0] in top_level):
        names, news = names[1:], news[1:]
    arguments.defaults = list(takewhile(bool, news[::-1]))[::-1]  # type: ignore[assignment]
    named = [one.arg for one in arguments.kwonlyargs]
    arguments.kw_defaults = list(map(default, named, arguments.kw_defaults))
    return names + named


def with_constants(source: str, path: str, constants: Mapping[str, object]) -> ast.Module:
    """The file's code, in which each assignment of a constant is followed by the given one."""
    tree, known = ast.parse(source, path), {}
    statements, tree.body = tree.body, []
    for statement in statements:
        tree.body.append(statement)
        if not isinstance(statement, ast.Assign | ast.AnnAssign):
            continue
        for target in (
            statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        ):
            for name in _names(target, ast.Store):
                derived = name in known and name in _names(statement, ast.Load)  # N = int(N)
                known[name] = True
                if name in constants and not derived:
                    value = ast.unparse(_literal(constants[name]))
                    tree.body += ast.parse(f"{name} = {value}").body
    for statement in statements:
        if isinstance(statement, ast.FunctionDef) and statement.name in ("simulate", "work"):
            known |= dict.fromkeys(_set_keywords(statement.args, constants, known), True)
    for name in constants:
        others = f"it has {', '.join(known)}" if known else "it has none"
        require(
            name in known, f"--set: {path} has no top-level constant or keyword {name}; {others}"
        )
    return tree
