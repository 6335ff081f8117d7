"""Put probes into a model's source, wherever it decides. The code keeps its meaning."""

import ast
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path

_ORDERS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le"}
_EQUALITIES = {ast.Eq: "eq", ast.NotEq: "ne"}
_COMBINATIONS = {ast.BitAnd: "and_", ast.BitOr: "or_", ast.Mult: "mul", ast.FloorDiv: "floordiv"}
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


def _named(probe: str) -> ast.Name:
    return ast.Name(probe_name(probe), ast.Load())


def _call(probe: str, *arguments: ast.expr | int) -> ast.Call:
    values = [one if isinstance(one, ast.expr) else ast.Constant(one) for one in arguments]
    return ast.Call(_named(probe), values, [])


def _calls(node: ast.AST) -> bool:
    return any(isinstance(part, ast.Call | ast.NamedExpr) for part in ast.walk(node))


def _may_be_flag(node: ast.expr) -> bool:
    """Unlike a name, which is mostly a factor, these are worth a probe in a product."""
    if isinstance(node, ast.BinOp):
        return _may_be_flag(node.left) and _may_be_flag(node.right)
    return isinstance(node, ast.Compare)


class Rewriter(ast.NodeTransformer):
    """`new_record` registers a site, and `new_store` makes room for an argument. Both give an
    address. `cursor` is that of the model's `rng`, or 0.
    """

    def __init__(
        self,
        file: str,
        new_record: Callable[[Site], int],
        new_store: Callable[[], int],
        cursor: int,
    ) -> None:
        self._file, self._cursor = file, cursor
        self._new_record, self._new_store = new_record, new_store
        self._orders: list[int] = []  # the records of the comparisons in the innermost loop

    def _record(self, node: ast.expr | ast.stmt, is_order: bool = False) -> int:
        record = self._new_record(Site(self._file, node.lineno, is_order))
        if is_order:
            self._orders.append(record)
        return record

    def _stored(self, call: ast.Call, place: int, name: str) -> int:
        """Store an argument as it is passed, for a probe after the call. 0 if it is not given."""
        store = 0
        if place < len(call.args):
            call.args[place] = _call("store", store := self._new_store(), call.args[place])
        for keyword in call.keywords:
            if keyword.arg == name:
                keyword.value = _call("store", store := self._new_store(), keyword.value)
        return store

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
        node.iter, node.ifs = self.visit(node.iter), [self._tested(test) for test in node.ifs]
        return node

    def visit_arguments(self, node: ast.arguments) -> ast.AST:
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """a < b < c is a < b and b < c. An operand without a call can be evaluated at any time."""
        operands = [node.left, *node.comparators]
        calls = [_calls(operand) for operand in operands]
        orders = [_ORDERS.get(type(operator), "") for operator in node.ops]
        if any(calls[1:-1]):
            self.generic_visit(node)
            if len(orders) > 2 or calls[-1] or not all(orders):
                return node
            records = self._record(node, True), self._record(node, True)
            return _call("between", *records, *map(_named, orders), node.left, *node.comparators)
        mirror = calls == [False, True]  # so that the threshold is on the right
        links = [
            self._link(node, self.visit(deepcopy(a)), operator, self.visit(deepcopy(b)), mirror)
            for a, operator, b in zip(operands, node.ops, operands[1:], strict=False)
        ]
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

    def visit_Match(self, node: ast.Match) -> ast.AST:
        node.subject = self.visit(node.subject)
        for case in node.cases:
            case.guard = case.guard and self._tested(case.guard)
            case.body = self.generic_visit(ast.Module(case.body, [])).body  # type: ignore[attr-defined]
            for pattern in (
                case.pattern.patterns if isinstance(case.pattern, ast.MatchOr) else [case.pattern]
            ):
                if isinstance(pattern, ast.MatchValue):
                    record, value = self._record(pattern.value), deepcopy(pattern.value)
                    node.subject = _call("case", record, node.subject, value)
        return node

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
        if name in _RIVALS and len(node.args) > 1 and not node.keywords:
            return self._rivals(node)
        if name in _SEARCHES and node.args:
            return self._search(node)
        if name in ("choice", "choices", "multinomial", *_LEAST_COUNTS) and self._cursor:
            return self._draw(node, name)
        if (
            name == "get"
            and isinstance(node.func, ast.Attribute)
            and node.args
            and not node.keywords
        ):
            return _call("get", self._record(node), node.func.value, *node.args)
        if not node.keywords:
            self._probe_operand(node, name)
        return node

    def _rivals(self, call: ast.Call) -> ast.expr:
        """max(a, b, c) is max(max(a, b), c). A third argument of numpy's is no rival."""
        if len(call.args) > 2 and not isinstance(call.func, ast.Name):
            return call
        result, *others = call.args
        for other in others:
            result = _call("rivals", self._record(call), call.func, result, other)
        return result

    def _search(self, call: ast.Call) -> ast.expr:
        if len(call.args) > 1:
            edges, values = self._stored(call, 0, ""), self._stored(call, 1, "")
        elif isinstance(call.func, ast.Attribute):
            edges, values = self._new_store(), self._stored(call, 0, "")
            call.func.value = _call("store", edges, call.func.value)
        else:
            return call
        return _call("cell", self._record(call), call, edges, values)

    def _draw(self, call: ast.Call, name: str) -> ast.expr:
        """A draw that decides within the generator."""
        given: list[int] = []
        if name == "multinomial":
            probe = "classes"
        elif name in _LEAST_COUNTS:
            most = self._stored(call, 0, "n") if name == "binomial" else 0
            probe, given = "count", [_LEAST_COUNTS[name], most]
        elif name == "choice":
            probe, given = "choice", [self._stored(call, 3, "p"), self._stored(call, 1, "size"), 0]
        else:
            sums, size = self._stored(call, 2, "cum_weights"), self._stored(call, 3, "k")
            probe, given = "choice", [sums or self._stored(call, 1, "weights"), size, sums]
        if probe == "choice" and not given[0]:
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
        if name == "prod":  # of flags, it is their `all`
            return _call("flags", self._record(call), operand)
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
