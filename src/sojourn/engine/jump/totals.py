"""Long sums of counts, such as `I` over all strata. Each gets a slot, which an event moves by a whole number."""

from collections.abc import Collection, Iterable

from sojourn.model.expr import Expr, fold, name, rebuild, walk

SHORTEST_SUM = 4  # terms; a shorter sum is quicker to add up again than to follow


def with_args(node: Expr, args: list[Expr]) -> Expr:
    """`rebuild` for a node that is already tidy. In a large model, most stay as they are."""
    return node if tuple(args) == node.args else rebuild(node, args)


class Totals:
    """Called on an expression, it puts those slots in. `members` has the counts that each of them adds up."""

    def __init__(self, counts: Collection[str]) -> None:
        self.members: dict[str, list[str]] = {}
        self._terms: dict[Expr, int] = {name(key): 1 for key in counts}  # 0 for what is no sum of counts
        self._most = len(counts)
        self._replaced: dict[Expr, Expr] = {}

    def __call__(self, root: Expr) -> Expr:
        fold(root, self._count_terms, self._terms)
        self._give_slots([root])
        for node in walk(root, skip=lambda x: x in self._replaced or self._terms[x] >= SHORTEST_SUM):
            self._give_slots(node.args)
            self._replaced[node] = with_args(node, [self._replaced[arg] for arg in node.args])
        return self._replaced[root]

    def _count_terms(self, node: Expr, terms: list[int]) -> int:
        return sum(terms) if node.op == "add" and all(terms) and sum(terms) <= self._most else 0

    def _give_slots(self, nodes: Iterable[Expr]) -> None:
        for node in nodes:
            if self._terms[node] >= SHORTEST_SUM and node not in self._replaced:
                slot, members, waiting = f"@total {len(self.members)}", [], [node]
                while waiting:
                    part = waiting.pop()
                    waiting += part.args
                    members += [] if part.args else [part.data]
                self.members[slot], self._replaced[node] = members, name(slot)
