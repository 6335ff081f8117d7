"""Put probes into a model's source, wherever it decides. The code keeps its meaning."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

_ORDERS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le"}
_EQUALITIES = {ast.Eq: "eq", ast.NotEq: "ne"}
_COMBINATIONS = {ast.BitAnd: "and_", ast.BitOr: "or_", ast.Mult: "mul"}
_EXTREMES = {"max": 1, "amax": 1, "argmax": 1, "min": -1, "amin": -1, "argmin": -1}
_RIVALS = {"max", "min", "maximum", "minimum", "fmax", "fmin"}
_SEARCHES = {"searchsorted", "bisect", "bisect_left", "bisect_right"}
_LEAST_COUNTS = {"poisson": 0, "binomial": 0, "negative_binomial": 0, "geometric": 1}
_NONE = ast.Constant(None)


def probe_name(probe: str) -> str:
    """As the rewritten code calls it. No name of the user's has this form."""
    return f"__zipper_{probe}__"


@dataclass(frozen=True)
class Site:
    """A place where the code decides."""

    file: str
    line: int
    is_order: bool  # a comparison by <, <=, > or >=

    def __str__(self) -> str:
        return f"{Path(self.file).name}, line {self.line}"


def _call(probe: str, *arguments: ast.expr | int) -> ast.Call:
    values = [one if isinstance(one, ast.expr) else ast.Constant(one) for one in arguments]
    return ast.Call(ast.Name(probe_name(probe), ast.Load()), values, [])


def _calls(node: ast.AST) -> bool:
    return any(isinstance(part, ast.Call) for part in ast.walk(node))


def _may_be_flag(node: ast.expr) -> bool:
    """Unlike a name, which is mostly a factor, these are worth a probe in a product."""
    if isinstance(node, ast.BinOp):
        return _may_be_flag(node.left) and _may_be_flag(node.right)
    return isinstance(node, ast.Compare)


class Rewriter(ast.NodeTransformer):
    """`new_record` registers a site and gives its record's address. `cursor` is that of `rng`."""

    def __init__(self, file: str, new_record: Callable[[Site], int], cursor: int) -> None:
        self._file, self._new_record, self._cursor = file, new_record, cursor
        self._orders: list[int] = []  # the records of the comparisons in the innermost loop
        self._names = 0

    def _record(self, node: ast.expr | ast.stmt, is_order: bool = False) -> int:
        record = self._new_record(Site(self._file, node.lineno, is_order))
        if is_order:
            self._orders.append(record)
        return record

    def _twice(self, node: ast.expr) -> tuple[ast.expr, ast.expr]:
        """Two expressions for one value. The second may be used once the first has been."""
        if isinstance(node, ast.Name | ast.Constant):
            return node, node
        self._names += 1
        name = probe_name(str(self._names))
        return ast.NamedExpr(ast.Name(name, ast.Store()), node), ast.Name(name, ast.Load())

    def _argument(self, call: ast.Call, place: int, name: str) -> ast.expr:
        """An argument of a call, for use after the call; None if it was not given."""
        if place < len(call.args):
            call.args[place], again = self._twice(call.args[place])
            return again
        for keyword in call.keywords:
            if keyword.arg == name:
                keyword.value, again = self._twice(keyword.value)
                return again
        return _NONE

    def _tested(self, node: ast.expr) -> ast.expr:
        """An expression whose truth is asked for."""
        probed = isinstance(node, ast.Compare | ast.BoolOp | ast.Constant) or (
            isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
        )
        return self.visit(node) if probed else _call("truth", self._record(node), self.visit(node))

    def visit_If(self, node: ast.If | ast.IfExp | ast.Assert) -> ast.AST:
        test, node.test = self._tested(node.test), _NONE
        self.generic_visit(node).test = test  # type: ignore[attr-defined]
        return node

    visit_IfExp = visit_Assert = visit_If

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        node.values = [self._tested(value) for value in node.values]
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        node.operand = (self._tested if isinstance(node.op, ast.Not) else self.visit)(node.operand)
        return node

    def visit_comprehension(self, node: ast.comprehension) -> ast.AST:
        """Its iterable stays as it is, since Python allows no assignment there."""
        node.ifs = [self._tested(test) for test in node.ifs]
        return node

    def visit_arguments(self, node: ast.arguments) -> ast.AST:
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """a < b < c is a < b and b < c."""
        left, links = node.left, list[ast.expr]()
        for operator, right in zip(node.ops, node.comparators, strict=True):
            # The threshold goes to the right. An operand without a call can be evaluated later.
            mirror = len(node.ops) == 1 and _calls(right) and not _calls(left)
            left, right = left if links else self.visit(left), self.visit(right)
            first, again = (right, right) if len(links) + 1 == len(node.ops) else self._twice(right)
            links.append(self._link(node, left, operator, first, mirror))
            left = again
        return links[0] if len(links) == 1 else ast.BoolOp(ast.And(), links)

    def _link(
        self, node: ast.Compare, left: ast.expr, operator: ast.cmpop, right: ast.expr, mirror: bool
    ) -> ast.expr:
        if name := _ORDERS.get(type(operator)):
            operands = (right, left) if mirror else (left, right)
            return _call(_MIRRORED[name] if mirror else name, self._record(node, True), *operands)
        if name := _EQUALITIES.get(type(operator)):
            return _call(name, self._record(node), left, right)
        if isinstance(operator, ast.In | ast.NotIn):
            probe = _call("member", self._record(node), left, right)
            return probe if isinstance(operator, ast.In) else ast.UnaryOp(ast.Not(), probe)
        return ast.Compare(left, [operator], [right])

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        name = _COMBINATIONS.get(type(node.op))
        probed = name and (name != "mul" or _may_be_flag(node))
        self.generic_visit(node)
        return _call(name, self._record(node), node.left, node.right) if name and probed else node

    def visit_While(self, node: ast.While) -> list[ast.stmt]:
        outer, self._orders = self._orders, []
        test, node.test = self._tested(node.test), _NONE
        self.generic_visit(node).test = test  # type: ignore[attr-defined]
        return self._with_restarts(node, outer)

    def visit_For(self, node: ast.For) -> list[ast.stmt]:
        leaves = any(isinstance(part, ast.Break | ast.Return) for part in ast.walk(node))
        outer, self._orders = self._orders, []
        self.generic_visit(node)
        if leaves:
            self._orders.append(record := self._record(node))
            node.body.insert(0, ast.Expr(_call("iteration", record)))
            node.orelse.insert(0, ast.Expr(_call("exhausted", record)))
        return self._with_restarts(node, outer)

    def _with_restarts(self, loop: ast.stmt, outer: list[int]) -> list[ast.stmt]:
        """Each time that a loop begins, its sites number their thresholds anew."""
        records, self._orders = self._orders, outer
        return [*(ast.Expr(_call("restart", record)) for record in records), loop]

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        name = getattr(node.func, "id", None) or getattr(node.func, "attr", "")
        if any(isinstance(argument, ast.Starred) for argument in node.args):
            return node
        if name in _RIVALS and len(node.args) > 1:
            return self._rivals(node)
        if name in _SEARCHES and node.args:
            return self._search(node)
        if name in ("choice", "choices", "multinomial", *_LEAST_COUNTS):
            return self._draw(node, name)
        if not node.keywords:
            self._probe_operand(node, name)
        return node

    def _rivals(self, call: ast.Call) -> ast.expr:
        record, result = self._record(call), call
        for place in range(min(len(call.args), 8)):
            result = _call("rival", record, result, place, self._argument(call, place, ""))
        return result

    def _search(self, call: ast.Call) -> ast.expr:
        if len(call.args) > 1:
            edges, values = self._argument(call, 0, ""), self._argument(call, 1, "")
        elif isinstance(call.func, ast.Attribute):
            call.func.value, edges = self._twice(call.func.value)
            values = self._argument(call, 0, "")
        else:
            return call
        return _call("cell", self._record(call), call, edges, values)

    def _draw(self, call: ast.Call, name: str) -> ast.expr:
        """A draw that decides within the generator."""
        given: list[ast.expr | int]
        if name == "multinomial":
            probe, given = "classes", []
        elif name in _LEAST_COUNTS:
            most = self._argument(call, 0, "n") if name == "binomial" else _NONE
            probe, given = "count", [_LEAST_COUNTS[name], most]
        elif name == "choice":
            weights, size = self._argument(call, 3, "p"), self._argument(call, 1, "size")
            probe, given = "choice", [weights, size, False]
        else:
            sums, size = self._argument(call, 2, "cum_weights"), self._argument(call, 3, "k")
            weights = self._argument(call, 1, "weights") if sums is _NONE else sums
            probe, given = "choice", [weights, size, sums is not _NONE]
        if not self._cursor or (probe == "choice" and given[0] is _NONE):
            return call
        return _call(probe, self._record(call), call, self._cursor, *given)

    def _probe_operand(self, call: ast.Call, name: str) -> None:
        """For f(x) and x.f()."""
        if len(call.args) == 1:
            call.args[0] = self._operand(call, name, call.args[0])
        elif not call.args and isinstance(call.func, ast.Attribute):
            call.func.value = self._operand(call, name, call.func.value)

    def _operand(self, call: ast.Call, name: str, operand: ast.expr) -> ast.expr:
        lazy = operand if isinstance(operand, ast.GeneratorExp) else None
        if name in _EXTREMES:
            items = ast.ListComp(lazy.elt, lazy.generators) if lazy else operand
            return _call("extreme", self._record(call), items, _EXTREMES[name])
        if name in ("all", "any"):
            return _call("iterated" if lazy else "flags", self._record(call), operand)
        if name in ("int", "floor"):
            return _call("whole_part", self._record(call), operand)
        return operand


def rewritten(source: str, rewriter: Rewriter) -> ast.Module:
    """A file's code with probes in its functions. What runs on import has none."""
    tree = ast.parse(source)

    def descend(node: ast.AST) -> None:
        for part in ast.iter_child_nodes(node):
            if isinstance(part, ast.FunctionDef):
                part.body = rewriter.generic_visit(ast.Module(part.body, [])).body  # type: ignore[attr-defined]
            elif isinstance(part, ast.Lambda):
                part.body = rewriter.visit(part.body)
            else:
                descend(part)

    descend(tree)
    return ast.fix_missing_locations(tree)
