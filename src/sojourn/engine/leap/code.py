"""The machine code of a Scheme: a function for each stage, of a block's state `x` and of a thread's `work`."""

import functools
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from sojourn.engine import special
from sojourn.engine.codegen import Emitter, quickened
from sojourn.engine.compiled import LARGEST_WITH_LOOPS
from sojourn.engine.hoisting import Hoister
from sojourn.engine.layout import Region, padded, regions_of
from sojourn.engine.leap import draws
from sojourn.engine.leap.loop import HEAD
from sojourn.engine.leap.scheme import Draw, Scheme, Stage
from sojourn.engine.loops import Loops, View
from sojourn.jit import Floats, Library
from sojourn.jit.ir import Builder, Module, Value
from sojourn.jit.library import vector_width
from sojourn.jit.translate import symbol_of
from sojourn.model.axes import Axes, Shapes, size_of
from sojourn.model.blocks import spread
from sojourn.model.evaluate import value_of
from sojourn.model.expr import Expr, name, names_in


class Code:
    """`state` and `slots` give the regions in `x` and in `work`. `prepare` works out all that no step changes."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, self._axes = scheme, dict(scheme.axes)
        self._shapes, self._module = Shapes(self._axes), Module(vector_width(), long_loops=True)
        regions, self.state_size = regions_of(self._axes[key] for key in scheme.kept)
        self.state = dict(zip(scheme.kept, regions, strict=True))
        self.slots: dict[str, Region] = {}
        self.size = 0
        due, fixed = [f"@due {k}" for k in range(scheme.pulse_count)], dict(scheme.fixed)
        for keys in (HEAD, ["@fault", "@again"], due, scheme.shared, fixed, scheme.columns, scheme.summaries):
            self._lay_out(keys)
        self.most_classes = max((axis.size for axis in scheme.classes), default=0)
        self.ages_at = self._room(2 * self.most_classes)
        for axis, (k, side) in itertools.product(scheme.classes, enumerate(("from", "to"))):
            self.slots[f"@{side} {axis.stratum}"] = Region(self.ages_at + k * self.most_classes, (axis,))
        moving = {*HEAD, *due, *self._axes} - {*fixed}
        self._hoister = Hoister(moving, self._axes, self._shapes, self._module.width)
        self._quickened: dict[Expr, Expr] = {}
        stages = {key: self._hoisted(stage) for key, stage in scheme.stages}
        constants = self._hoister.assignments
        self._lay_out(key for key, _ in constants)
        roots = [x for stage in stages.values() for x in stage.expressions]
        needed = special.blocks_in(*roots, *(x for _, x in constants))
        self._blocks = {key: self._room(special.block_size(key)) for key in needed if not self._shapes.of(key)}
        stages["prepare"] = Stage((), tuple(constants))
        lines = sum(self._write(key, stage) for key, stage in stages.items())
        draws.library()
        self._library = Library(module=self._module, optimise=lines < LARGEST_WITH_LOOPS)
        self.addresses = {key: self._library.address(key) for key in stages}
        self.work = np.zeros(self.size)
        for key, value in fixed.items():
            self.work[self.slots[key].span] = spread(value_of(value, {}), self.slots[key].axes)

    def _room(self, size: int) -> int:
        start = padded(self.size, draws.WIDTH)
        self.size = start + padded(size, draws.WIDTH)
        return start

    def _regions(self, shapes: Sequence[Axes]) -> list[Region]:
        return regions_of(shapes, self._room(sum(map(size_of, shapes))))[0]

    def _lay_out(self, keys: Iterable[str]) -> None:
        """One after another."""
        keys = [*keys]
        self.slots |= zip(keys, self._regions([self._axes.get(key, ()) for key in keys]), strict=True)

    def _hoisted(self, stage: Stage) -> Stage:
        hoisted = self._hoister.hoisted(stage.expressions, regroup=False)
        found = (quickened(x, self._hoister.moves, self._quickened) for x in hoisted)
        drawn = tuple(x._replace(arguments=tuple(next(found) for _ in x.arguments)) for x in stage.draws)
        return Stage(drawn, tuple((key, next(found)) for key, _ in stage.assignments))

    def _write(self, symbol: str, stage: Stage) -> int:
        b = Builder(self._module, symbol, [Floats, Floats, draws.Source], None)
        x, work, _ = b.arguments

        def home(key: str) -> tuple[Value, Region]:
            return (x, self.state[key]) if key in self.state else (work, self.slots[key])

        def place(node: Expr) -> tuple[Value, int] | None:
            region = self.slots.get(node.data)
            return (work, region.start) if region and not region.axes else None

        emit: Emitter = Emitter(b, place, float, lambda key: b.offset(work, self._blocks[key]))
        loops = Loops(emit, self._shapes, lambda node: View.of(*home(node.data)), lambda n: (work, self._room(n)))
        for dist in self._blocks if symbol == "prepare" else ():
            for argument in (dist.args[0] if dist.op == "residuals" else dist).args:
                loops.scalar(argument)
            special.prepare(emit, dist, emit.block(dist))
        for group in _together(stage.draws):
            self._draw(b, loops, group)
        # The state is written last, from copies, since other values may still read it.
        kept = [key for key, _ in stage.assignments if key in self.state]
        self._lay_out(key for key, _ in stage.assignments if key not in self.state and key not in self.slots)
        copies = dict(zip(kept, self._regions([self._axes[key] for key in kept]), strict=True))
        loops.write([(value, work, copies.get(key) or self.slots[key]) for key, value in stage.assignments])
        for key, copy in copies.items():
            self._axes[f"@new {key}"], self.slots[f"@new {key}"] = copy.axes, copy
        loops.write([(name(f"@new {key}"), *home(key)) for key in kept])
        b.finish()
        return len(b.lines)

    def _draw(self, b: Builder, loops: Loops, group: Sequence[Draw]) -> None:
        (_, work, source), sampler = b.arguments, group[0].sampler
        shapes = [self._axes[x.slot] for x in group]
        self._lay_out(x.slot for x in group)
        if not sampler:
            loops.write([(x.arguments[0], work, self.slots[x.slot]) for x in group])
            return
        out, count = self.slots[group[0].slot].start, sum(map(size_of, shapes))
        given, spare, sizes = [self._regions(shapes) for _ in group[0].arguments], [], [count]
        if sampler == "subsets":
            given[1], sizes = self._regions([shapes[0][1:]]), [shapes[0][0].size, size_of(shapes[0][1:])]
            spare = [self._room(4 * padded(count, draws.WIDTH))]
        loops.write([(x.arguments[k], work, own[j]) for k, own in enumerate(given) for j, x in enumerate(group)])
        starts = [*(own[0].start for own in given), out, *spare]
        arrays = [b.offset(work, start) for start in starts]
        b.external(None, symbol_of(getattr(draws, sampler)), source, *arrays, *(b.number(n, int) for n in sizes))


def _together(drawn: Sequence[Draw]) -> list[list[Draw]]:
    """Draws of one kind that do not wait for each other make one call, which fills its vectors better."""
    depths: dict[str, int] = {}
    groups: dict[tuple[int, str, str], list[Draw]] = {}
    for x in drawn:
        depths[x.slot] = 1 + max((depths.get(key, 0) for key in names_in(*x.arguments)), default=0)
        groups.setdefault((depths[x.slot], x.sampler, x.slot * (x.sampler == "subsets")), []).append(x)
    return [groups[key] for key in sorted(groups)]


@functools.lru_cache(maxsize=16)
def code_of(scheme: Scheme) -> Code:
    return Code(scheme)
