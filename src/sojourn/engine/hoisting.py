"""Moves what stays put during a step into slots, which are set only when a switch turns."""

from collections.abc import Collection, Iterable

from sojourn.engine import special
from sojourn.engine.products import as_product
from sojourn.model.axes import Axes, Shapes
from sojourn.model.expr import TIME, Expr, fold, name, rebuild


class Hoister:
    """`points` are the names that move. The axes of each new slot are entered in `axes`, which `shapes` reads."""

    def __init__(self, points: Collection[str], axes: dict[str, Axes], shapes: Shapes, width: int) -> None:
        self._points, self._axes, self._shapes, self._width = points, axes, shapes, width
        self._slots: dict[Expr, Expr] = {}
        self._moving: dict[Expr, bool] = {}
        self._stateful: dict[Expr, bool] = {}
        self._products: dict[Expr, Expr] = {}

    @property
    def assignments(self) -> list[tuple[str, Expr]]:
        return [(slot.data, value) for value, slot in self._slots.items()]

    def moves(self, root: Expr) -> bool:
        return fold(
            root, lambda node, args: any(args) or (node.op == "name" and node.data in self._points), self._moving
        )

    def _follows_state(self, root: Expr) -> bool:
        return fold(root, lambda x, args: any(args) if args else x is not TIME and self.moves(x), self._stateful)

    def with_products(self, root: Expr) -> Expr:
        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node.op == "sum":
                return as_product(args[0], node.data, self._shapes, self._follows_state, self._width)
            return node if [*node.args] == args else rebuild(node, args)

        return fold(root, visit, self._products) if self._axes else root

    def reused(self, roots: Iterable[Expr]) -> list[Expr]:
        """With the slots that there are, and no new one."""

        def visit(node: Expr, args: list[Expr]) -> Expr:
            return self._slots.get(node) or Expr(node.op, args, node.data)

        memo: dict[Expr, Expr] = {}
        return [fold(self.with_products(root), visit, memo) for root in roots]

    def _kept(self, node: Expr) -> Expr:
        if not node.args or node.op in special.DISTRIBUTIONS or self.moves(node):
            return node
        slot = self._slots.setdefault(node, name(f"@hoisted {len(self._slots)}"))
        if axes := self._shapes.of(node):
            self._axes[slot.data] = axes
        return slot

    def hoisted(self, roots: Iterable[Expr], *, regroup: bool = True, always: bool = True) -> list[Expr]:
        """`regroup` may change the rounding. Unless `always`, it is only worth doing where there are arrays."""

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if not self.moves(node):
                return node
            if regroup and node.op == "div" and args[0].op == "mul" and not self.moves(args[1]):
                # `beta * I / N` needs no division in the step. A bare `S / N` keeps it, to be exactly 1 at S = N.
                for factor, other in (args[0].args, args[0].args[::-1]):
                    if not self.moves(factor):
                        return self._kept(factor / args[1]) * other
            return Expr(node.op, [*map(self._kept, args)], node.data)

        memo: dict[Expr, Expr] = {}
        if not (always or self._axes):
            return [*roots]
        return [self._kept(fold(self.with_products(root), visit, memo)) for root in roots]
