"""From a kernel's Python source to LLVM IR. Whatever is known at compile time stays a Python object."""

import ast
import builtins
import inspect
import operator
import textwrap
import typing
from collections.abc import Callable
from typing import Any

from sojourn.jit import values
from sojourn.jit.builtin import BUILTINS, arithmetic, comparison, truth
from sojourn.jit.ir import ITEMS, Builder, Module, Value
from sojourn.jit.values import Lanes, fields_of

_FOLDS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
    ast.Invert: operator.invert,
}


def symbol_of(kernel: Callable[..., Any]) -> str:
    return f"{kernel.__module__}.{kernel.__name__}"


def signature(kernel: Callable[..., Any]) -> tuple[list[Any], Any]:
    hints = typing.get_type_hints(kernel)
    result = hints.pop("return")
    return list(hints.values()), result


def translate(module: Module, kernel: Callable[..., Any], exported: frozenset[Any] = frozenset()) -> str:
    """Add a kernel and all that it calls to a module, unless the module already defines them."""
    symbol = symbol_of(kernel)
    if symbol not in module.parts:
        module.parts[symbol] = ""
        flags = "internal " * (kernel not in exported) + "alwaysinline" * vars(kernel).get("inline", False)
        _Translator(Builder(module, symbol, *signature(kernel), flags), kernel, exported).run()
    return f'@"{symbol}"'


class _Translator:
    def __init__(self, builder: Builder, kernel: Callable[..., Any], exported: frozenset[Any]) -> None:
        self.b, self.kernel, self.exported = builder, kernel, exported
        self.variables: dict[str, Value] = {}
        self.constants: dict[str, Any] = {}
        self.loops: list[tuple[str, str]] = []
        self.line = 0

    def run(self) -> None:
        (tree,) = ast.parse(textwrap.dedent(inspect.getsource(self.kernel))).body
        assert isinstance(tree, ast.FunctionDef)
        try:
            for argument, value in zip(tree.args.args, self.b.arguments, strict=True):
                self.assign(ast.Name(argument.arg), value)
            self.block(tree.body)
        except Exception as fault:
            code = self.kernel.__code__
            fault.add_note(f"in kernel {code.co_name}, {code.co_filename}:{code.co_firstlineno + self.line - 1}")
            raise
        self.b.finish()

    def block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self.line = statement.lineno
            self.statement(statement)

    def statement(self, node: ast.stmt) -> None:
        b = self.b
        match node:
            case ast.Pass() | ast.Expr(ast.Constant()):
                pass
            case ast.Expr(value):
                self.expression(value)
            case ast.Assign(targets, value):
                result = self.expression(value)
                for target in targets:
                    self.assign(target, result)
            case ast.AnnAssign(target, annotation, value) if value:
                self.assign(target, self.typed(self.expression(value), self.expression(annotation)))
            case ast.AugAssign(target, op, value):
                self.assign(target, self.expression(ast.BinOp(target, op, value)))
            case ast.Return(value):
                b.leave(f"ret {b.typed(self.typed(self.expression(value), b.result))}" if value else "ret void")
            case ast.If(test, body, orelse):
                self.branch(self.expression(test), lambda: self.block(body), lambda: self.block(orelse))
            case ast.While(test, body, []):
                self.loop(lambda: self.value(test), body, lambda: None)
            case ast.For(ast.Name() as target, ast.Call(function, args), body, []):
                self.count(target, self.expression(function), [self.expression(arg) for arg in args], body)
            case ast.Break() | ast.Continue():
                b.leave(f"br label %{self.loops[-1][isinstance(node, ast.Break)]}")
            case _:
                raise TypeError(f"kernels have no {type(node).__name__} statement of this form")

    def branch(self, test: Any, yes: Callable[[], None], no: Callable[[], None]) -> None:
        if not isinstance(test, Value):
            return yes() if test else no()
        b = self.b
        first, second, after = b.fresh(), b.fresh(), b.fresh()
        b.leave(f"br {b.typed(truth(b, test))}, label %{first}, label %{second}", first)
        yes()
        b.leave(f"br label %{after}", second)
        no()
        b.leave(f"br label %{after}", after)

    def loop(self, test: Callable[[], Value], body: list[ast.stmt], begin: Callable[[], None]) -> None:
        b = self.b
        head, inside, after = b.fresh(), b.fresh(), b.fresh()
        b.leave(f"br label %{head}", head)
        b.leave(f"br {b.typed(truth(b, test()))}, label %{inside}, label %{after}", inside)
        begin()
        self.loops.append((head, after))
        self.block(body)
        self.loops.pop()
        b.leave(f"br label %{head}", after)

    def count(self, target: ast.Name, function: Any, args: list[Any], body: list[ast.stmt]) -> None:
        if function is values.unrolled:
            for self.constants[target.id] in range(*args):
                self.block(body)
            self.constants.pop(target.id, None)
            return
        if function is not range:
            raise TypeError("a `for` takes `range` or `unrolled`")
        b = self.b
        start, stop, step = (0, *args, 1) if len(args) == 1 else (*args, 1)[:3]
        order = ast.Gt if isinstance(step, int) and step < 0 else ast.Lt  # a step known only at run time is positive
        counter = b.slot(int)
        b.store(self.typed(start, int), counter)

        def begin() -> None:
            now = b.load(int, counter)
            self.assign(target, now)
            b.store(b.binary("add nsw", now, self.typed(step, int)), counter)

        self.loop(lambda: comparison(b, order, b.load(int, counter), self.typed(stop, int)), body, begin)

    def assign(self, target: ast.expr, result: Any) -> None:
        b = self.b
        match target:
            case ast.Name("_"):
                pass
            case ast.Name(name):
                if name not in self.variables:
                    kind = self.typed(result).kind
                    self.variables[name] = Value(kind, b.slot(kind))
                b.store(self.typed(result, self.variables[name].kind), self.variables[name].text)
            case ast.Subscript(array, index):
                pointer = self.value(array)
                b.put(pointer, self.value(index), self.typed(result, ITEMS[pointer.kind]))
            case ast.Attribute(owner, field):
                kind, place = self.field(self.value(owner), field)
                b.store(b.convert(self.typed(result, kind), int if kind is bool else kind), place, "field")
            case ast.Tuple(targets):
                for item, part in zip(targets, result, strict=True):
                    self.assign(item, part)
            case _:
                raise TypeError("this cannot be assigned to")

    def field(self, struct: Value, name: str) -> tuple[Any, str]:
        fields = fields_of(struct.kind)
        place = self.b.emit(None, f"getelementptr inbounds i64, ptr {struct.text}, i64 {list(fields).index(name)}")
        return fields[name], place.text

    def typed(self, item: Any, kind: Any = None) -> Value:
        """A constant or a value, as a value of the given type."""
        b = self.b
        if typing.get_origin(kind) is tuple:
            packed = Value(kind, "poison")
            for k, (part, part_kind) in enumerate(zip(item, typing.get_args(kind), strict=True)):
                packed = b.emit(kind, f"insertvalue {b.listed([packed, self.typed(part, part_kind)])}, {k}")
            return packed
        if isinstance(item, bool | int | float):
            own = bool if isinstance(item, bool) else int if isinstance(item, int) else float
            item = b.number(item, kind if kind in (float, Lanes) else own)
        elif inspect.isfunction(item):
            arguments, result = signature(item)
            return Value(kind or Callable[arguments, result], translate(b.module, item, self.exported))
        elif not isinstance(item, Value):
            item = b.module.table(item)
        return b.convert(item, kind or item.kind)

    def value(self, node: ast.expr) -> Value:
        return self.typed(self.expression(node))

    def expression(self, node: ast.expr) -> Any:
        b = self.b
        match node:
            case ast.Constant(constant):
                return constant
            case ast.Name(name):
                if name in self.constants:
                    return self.constants[name]
                if name in self.variables:
                    return b.load(*self.variables[name])
                return (vars(builtins) | self.kernel.__globals__)[name]
            case ast.Tuple(items):
                return tuple(self.expression(item) for item in items)
            case ast.Attribute(owner, name):
                struct = self.expression(owner)
                if not isinstance(struct, Value):
                    return getattr(struct, name)
                kind, place = self.field(struct, name)
                return truth(b, b.load(int, place, "field")) if kind is bool else b.load(kind, place, "field")
            case ast.Subscript(owner, index):
                array, at = self.expression(owner), self.expression(index)
                if not isinstance(array, Value) and not isinstance(at, Value):
                    return array[at]
                array, at = self.typed(array), self.typed(at, int)
                return (
                    b.emit(float, f"extractelement {b.listed([array, at])}")
                    if array.kind is Lanes
                    else b.get(array, at)
                )
            case ast.UnaryOp(op, operand):
                return self.unary(type(op), self.expression(operand))
            case ast.BinOp(left, op, right):
                return self.binary(arithmetic, type(op), self.expression(left), self.expression(right))
            case ast.Compare(left, [op], [right]):
                return self.binary(comparison, type(op), self.expression(left), self.expression(right))
            case ast.Compare(left, [op, *ops], [middle, *rest]):
                halves: list[ast.expr] = [ast.Compare(left, [op], [middle]), ast.Compare(middle, ops, rest)]
                return self.expression(ast.BoolOp(ast.And(), halves))
            case ast.BoolOp(op, [first, *rest]):
                other = ast.UnaryOp(ast.Not(), ast.UnaryOp(ast.Not(), ast.BoolOp(op, rest) if rest[1:] else rest[0]))
                decided = ast.Constant(isinstance(op, ast.Or))
                return self.choice(first, *((decided, other) if decided.value else (other, decided)))
            case ast.IfExp(test, yes, no):
                return self.choice(test, yes, no)
            case ast.Call(function, args, []):
                return self.call(self.expression(function), [self.expression(arg) for arg in args])
        raise TypeError(f"kernels have no {type(node).__name__} expression of this form")

    def unary(self, op: type, x: Any) -> Any:
        b = self.b
        if not isinstance(x, Value):
            return _FOLDS[op](x)
        if op is ast.Not:
            return b.negation(truth(b, x))
        if x.kind is int:
            return b.binary("sub", b.number(0 if op is ast.USub else -1, int), x)
        return b.emit(x.kind, f"fneg {b.typed(x)}") if op is ast.USub else b.negation(x)

    def binary(self, emit: Callable[[Builder, type, Value, Value], Value], op: type, x: Any, y: Any) -> Any:
        if not isinstance(x, Value) and not isinstance(y, Value):
            return _FOLDS[op](x, y)
        if op is ast.Pow and y == 2:
            op, y = ast.Mult, x
        return emit(self.b, op, self.typed(x), self.typed(y))

    def choice(self, test: ast.expr, yes: ast.expr, no: ast.expr) -> Any:
        condition = self.expression(test)
        if not isinstance(condition, Value):
            return self.expression(yes if condition else no)
        b = self.b
        arms: list[tuple[Value, int]] = []

        def arm(node: ast.expr) -> None:
            arms.append((self.value(node), len(b.lines)))

        self.branch(condition, lambda: arm(yes), lambda: arm(no))
        # The type is known only once both arms are, so their stores are put in afterwards, the later one first.
        kinds = [value.kind for value, _ in arms]
        kind = next((kind for kind in (Lanes, float, int) if kind in kinds), kinds[0])
        place = b.slot(kind)
        for value, end in reversed(arms):
            rest, b.lines = b.lines[end:], b.lines[:end]
            b.store(b.convert(value, kind), place)
            b.lines += rest
        return b.load(kind, place)

    def call(self, function: Any, args: list[Any]) -> Any:
        b = self.b
        if function is values.lane_count:
            return b.module.width
        if function is len:
            return len(*args)
        if function is values.stack:
            return b.stack(*args)
        if function is values.view:
            pointer = self.typed(args[1])
            return (
                b.emit(args[0], f"inttoptr i64 {pointer.text} to ptr")
                if pointer.kind is int
                else Value(args[0], pointer.text)
            )
        if isinstance(function, Value):
            (kinds, result), callee = typing.get_args(function.kind), function.text
        elif function in BUILTINS:
            return BUILTINS[function](b, *map(self.typed, args))
        else:
            (kinds, result), callee = signature(function), translate(b.module, function, self.exported)
        answer = b.call(result, callee, [self.typed(arg, kind) for arg, kind in zip(args, kinds, strict=True)])
        if typing.get_origin(result) is not tuple:
            return answer
        return tuple(
            b.emit(kind, f"extractvalue {b.typed(answer)}, {k}") for k, kind in enumerate(typing.get_args(result))
        )
