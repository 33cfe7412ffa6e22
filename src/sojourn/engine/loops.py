"""From expressions over strata to loops. All that shares a set of axes is fused into one nest, which LLVM vectorises.

A sum, a gathered formula, and a part with fewer axes than its loop are worked out beforehand, into scratch memory.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from sojourn.engine import products, special
from sojourn.engine.codegen import Emitter
from sojourn.engine.layout import Region, padded
from sojourn.jit.ir import Builder, Value
from sojourn.jit.translate import translate
from sojourn.model.axes import Axes, Axis, Shapes, size_of
from sojourn.model.expr import Expr, num, walk

_WHOLE = ("gather", "sum", "least", "contract", "compressed")  # these read other elements than their own


class Term(NamedTuple):
    """Adds `stride` times the position along `axis`. A `shift` moves that, within the array's own `size`."""

    axis: Axis
    stride: int
    shift: int = 0
    size: int = 0


class View(NamedTuple):
    array: Value
    start: int
    terms: tuple[Term, ...]

    @staticmethod
    def of(array: Value, region: Region) -> "View":
        return View(array, region.start, _terms(region.axes))

    def stride(self, axis: Axis) -> int | None:
        """None where the steps along it are not even."""
        own = [term for term in self.terms if term.axis == axis]
        return None if any(term.shift for term in own) else sum(term.stride for term in own)


def _terms(axes: Axes, unit: int = 1) -> tuple[Term, ...]:
    return tuple(Term(axis, unit * size_of(axes[k + 1 :])) for k, axis in enumerate(axes))


class Loops:
    """Writes into one function. `stored` gives the view of a name, and `scratch` the start of that much free memory."""

    def __init__(
        self,
        emitter: Emitter,
        shapes: Shapes,
        stored: Callable[[Expr], View],
        scratch: Callable[[int], tuple[Value, int]],
    ) -> None:
        self._emit, self._shapes, self._stored, self._scratch = emitter, shapes, stored, scratch
        self._b: Builder = emitter.b
        self._views: dict[Expr, View] = {}

    def scalar(self, root: Expr) -> Value:
        emit = self._emit
        if self._shapes.declared and root not in emit.known:
            nodes = [root, *(x for node in walk(root, skip=self._ends_scalars) for x in node.args)]
            for node in nodes:
                if node.op in _WHOLE and node not in emit.known:
                    view = self.view(node)
                    emit.known[node] = self._b.get(view.array, view.start)
        return emit(root)

    def _ends_scalars(self, node: Expr) -> bool:
        return node.op in _WHOLE or node in self._emit.known

    def keep(self, node: Expr) -> None:
        """Read a value now, before its place is written to."""
        if axes := self._shapes.of(node):
            self._views[node] = self._copied(node, axes)
        else:
            self._emit(node)

    def write(self, items: Sequence[tuple[Expr, Value, Region]]) -> None:
        """Each expression into a region of an array. None of them may read what another writes."""
        nests: dict[frozenset[Axis], list[tuple[Expr, View]]] = {}
        for value, array, region in items:
            if value.op == "compressed":
                self._compress(value, View(array, region.start, ()))
            elif region.axes:
                nests.setdefault(frozenset(region.axes), []).append((value, View.of(array, region)))
            else:
                self._b.put(array, region.start, self.scalar(value))
        for axes, members in nests.items():
            self._nest(tuple(sorted(axes)), members)

    def view(self, node: Expr) -> View:
        if node not in self._views:
            self._views[node] = self._worked_out(node)
        return self._views[node]

    def _room(self, axes: Axes, size: int | None = None) -> View:
        array, start = self._scratch(size or size_of(axes))
        return View(array, start, _terms(axes))

    def _copied(self, node: Expr, axes: Axes) -> View:
        view = self._room(axes)
        self._nest(axes, [(node, view)])
        return view

    def _worked_out(self, node: Expr) -> View:
        axes = self._shapes.of(node)
        match node.op:
            case "name" | "old" if axes:
                return self._stored(node)
            case "gather":
                return self._gathered(node)
            case "sum" | "least":
                return self._reduced(node, axes)
            case "contract":
                return self._contracted(node)
            case "dist":
                return self._prepared(node, axes)
            case "compressed":
                self._compress(node, view := self._room(axes))
                return view
        return self._copied(node, axes)

    def _prepared(self, dist: Expr, axes: Axes) -> View:
        """A block for each element of a distribution."""
        b, size, inner = self._b, special.block_size(dist), Emitter(self._b, self._emit.place)
        blocks = self._room((), size * size_of(axes))._replace(terms=_terms(axes, size))
        arrays = {x: self.view(x) for x in dist.args if self._shapes.of(x)}
        inner.known = {x: self.scalar(x) for x in dist.args if x not in arrays}
        with self._over(axes, [blocks, *arrays.values()]) as index:
            inner.known |= {x: b.get(view.array, index(view)) for x, view in arrays.items()}
            special.prepare(inner, dist, b.offset(blocks.array, index(blocks)))
        return blocks

    def _gathered(self, node: Expr) -> View:
        inner, moved = node.args[0], {index.axis: index for index in node.data}
        view = self.view(inner)
        if any(term.shift for term in view.terms):
            view = self._copied(inner, self._shapes.of(inner))
        start, terms = view.start, []
        for term in view.terms:
            _, by, offset = moved.get(term.axis, (term.axis, term.axis, 0))
            if by is None:
                start += offset * term.stride
            else:
                terms.append(Term(by, term.stride, offset, term.axis.size))
        return View(view.array, start, tuple(terms))

    def _reduced(self, node: Expr, axes: Axes) -> View:
        b, term, view = self._b, node.args[0], self._room(axes)

        def combined(old: Value, new: Value) -> Value:
            return b.binary("fadd reassoc nsz", old, new) if node.op == "sum" else b.intrinsic("minimum", old, new)

        self._nest(axes, [(num(0 if node.op == "sum" else math.inf), view)])
        every = {*self._shapes.of(term), *([node.data] if node.op == "sum" else [])}
        self._nest(tuple(sorted(every)), [(term, view)], combined)
        return view

    def _call(self, kernel: Callable[..., None], *arguments: View | int) -> None:
        b = self._b
        values = [b.offset(x.array, x.start) if isinstance(x, View) else b.number(x, type(x)) for x in arguments]
        b.call(None, translate(b.module, kernel), values)

    def _compress(self, node: Expr, out: View) -> None:
        _, rows, axis, single = node.data
        self._call(products.compress, self._copied(node.args[0], (*rows, axis)), size_of(rows), axis.size, single, out)

    def _contracted(self, node: Expr) -> View:
        (matrix, vectors), (axis, rows), width = node.args, node.data, self._b.module.width
        rest = tuple(other for other in self._shapes.of(vectors) if other != axis)
        if not rest:
            x, out = self._copied(vectors, (axis,)), self._room(rows, padded(size_of(rows), width))
            self._call(products.times_vector, self.view(matrix), size_of(rows), axis.size, x, out)
            return out
        length = padded(size_of(rest), width)
        x = self._room((), axis.size * length)._replace(terms=(Term(axis, length), *_terms(rest)))
        out = self._room((), size_of(rows) * length)._replace(terms=(*_terms(rows, length), *_terms(rest)))
        self._nest(tuple(sorted((axis, *rest))), [(vectors, x)])
        self._call(products.times_vectors, self.view(matrix), size_of(rows), x, length // width, out)
        return out

    def _nest(
        self,
        axes: Axes,
        members: Sequence[tuple[Expr, View]],
        combined: Callable[[Value, Value], Value] | None = None,
    ) -> None:
        """Store each value at each element over `axes`, or else what `combined` makes of it and what is there."""
        b, shapes, outer = self._b, self._shapes, self._emit

        def given(node: Expr) -> bool:
            own = not node.args or node.op in special.DISTRIBUTIONS or node.op in _WHOLE or node in self._views
            return own or len(shapes.of(node)) < max(len(axes), 1)

        roots = [value for value, _ in members]
        inputs = dict.fromkeys(x for x in (*roots, *(x for n in walk(*roots, skip=given) for x in n.args)) if given(x))
        numbered = {node: View(b.arguments[0], 0, _terms(node.data)) for node in inputs if node.op == "position"}
        arrays = {node: self.view(node) for node in inputs if shapes.of(node) and node not in numbered}
        inner = Emitter(b, outer.place, float)
        on_stack = inner.block

        def block(key: Expr) -> Value:
            if key in arrays:
                return b.offset(arrays[key].array, index(arrays[key]))
            return on_stack(key) if shapes.of(key) else outer.block(key)

        inner.block = block
        scalars = (x for node in inputs for x in (node.args if node.op in special.DISTRIBUTIONS else [node]))
        inner.known = {node: self.scalar(node) for node in scalars if not shapes.of(node)}
        with self._over(axes, [*arrays.values(), *numbered.values(), *(view for _, view in members)]) as index:
            inner.known |= {node: b.get(view.array, index(view)) for node, view in arrays.items()}
            inner.known |= {node: b.convert(index(view), float) for node, view in numbered.items()}
            for value, view in [(inner(value), view) for value, view in members]:
                b.put(view.array, index(view), combined(b.get(view.array, index(view)), value) if combined else value)

    @contextmanager
    def _over(self, axes: Axes, views: Sequence[View]) -> Iterator[Callable[[View], Value]]:
        """Inside, each view's index. Neighbouring axes make one loop if every view runs through them evenly."""
        b, counts = self._b, dict[Axis, int]()
        for k, axis in enumerate(axes):
            pairs = [(view.stride(axes[k - 1]), view.stride(axis)) for view in views]
            even = k and all(inner is not None and outer == inner * axis.size for outer, inner in pairs)
            counts[axis] = axis.size * (counts.pop(axes[k - 1]) if even else 1)
        loops = {axis: b.begin_loop() for axis in counts}

        def index(view: View) -> Value:
            result = b.number(view.start, int)
            for term in (term for term in view.terms if term.axis in loops):
                position = loops[term.axis].counter
                if term.shift:
                    position = b.binary("add nsw", position, b.number(term.shift, int))
                    end = ("smax", 0) if term.shift < 0 else ("smin", term.size - 1)
                    position = b.external(int, f"llvm.{end[0]}.i64", position, b.number(end[1], int))
                result = b.binary("add nsw", result, b.binary("mul nsw", position, b.number(term.stride, int)))
            return result

        yield index
        for axis in reversed(loops):
            # Left to itself, LLVM unrolls an inner loop and vectorises the outer one, with a gather for each element.
            b.end_loop(loops[axis], counts[axis], rolled=counts[axis] >= b.module.width)
