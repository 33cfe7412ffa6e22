"""A flat Model back to the text of a model file."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from sojourn.language.printing import format_expression, format_label, format_name, format_number, is_name
from sojourn.model.expr import ONE, ZERO, Expr
from sojourn.model.model import Declared, Flow, Function, Kind, Model, Network, Parameter
from sojourn.model.names import quoted, split_name

Row = tuple[Sequence[str], Declared]
_ALIGNED = 40  # a longer cell does not push its whole column to the right


def format_model(model: Model) -> str:
    """Text that parses to a model with the same behaviour. A name that the language cannot spell gets one it can."""
    return _Writer(model).text()


class _Writer:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._labels = {label for _, labels in model.strata for label in labels}
        names = [*model.names, *(x.name for x in model.parameters), *(x.name for x in model.definitions)]
        bare = {key for key in names if "[" not in key}
        self._renamed: dict[str, str] = {}
        taken = {split_name(key)[0] for key in names} | {"t"}
        for key in [*names, *(flow.name for flow in model.flows if flow.name)]:
            base, labels = split_name(key)
            clash = bool(labels) and base in bare and key not in model.moves
            if key not in self._renamed and (clash or not is_name(base) or not self._labels.issuperset(labels)):
                new = re.sub(r"\W+", "_", key).strip("_")
                new = new if is_name(new) else f"x_{new}".encode("ascii", "ignore").decode()
                while new in taken:
                    new += "_"
                taken.add(self._renamed.setdefault(key, new))

    def name(self, key: str) -> str:
        return self._renamed.get(key) or format_name(key)

    def names(self, keys: Iterable[str]) -> str:
        return ", ".join(map(self.name, keys))

    def formula(self, expr: Expr) -> str:
        return format_expression(expr, self.name)

    def text(self) -> str:
        model, variables = self.model, self.model.variables
        head = [f"# {' '.join(model.title.split())}"] if model.title else []
        strata = [((key, "= " + ", ".join(map(format_label, labels))), Declared()) for key, labels in model.strata]
        head += _section("strata", strata).splitlines()
        listed = [x for x in variables if not x.signed]
        if any(x.description for x in listed):
            head.append(_section("compartments", [((self.name(x.name),), x) for x in listed]))
        elif listed:
            head.append(f"compartments: {self.names(x.name for x in listed)}")
        if model.infected:
            head.append(f"infected: {self.names(model.infected)}")
        head.append(f"time: {model.time_unit}" + (f" from {model.start_date.isoformat()}" if model.start_date else ""))
        defined: list[Row] = [((self.name(x.name), f"= {self.formula(x.body)}"), x) for x in model.definitions]
        initial = [x for x in variables if x.initial is not ZERO]
        equations = [x for x in variables if x.equation or x.signed]
        parts = [
            "\n".join(head),
            _section("parameters", map(self._parameter, model.parameters)),
            _section("define", [*defined, *map(self._function, model.functions)]),
            _section("initial", [((self.name(x.name), f"= {self.formula(x.initial)}"), Declared()) for x in initial]),
            _section("flows", self._flows()),
            _section(
                "equations",
                [((self.name(x.name) + "'", f"= {self.formula(x.equation or ZERO)}"), x) for x in equations],
            ),
            (_section("network", self._network(model.network)) or "network:") if model.network else "",
            _section(
                "observe",
                [((self._column(x.column), f"~ {self.formula(x.distribution)}"), x) for x in model.observations],
            ),
        ]
        return "\n\n".join(filter(None, parts)) + "\n"

    def _column(self, column: str) -> str:
        base, labels = split_name(column)
        return format_name(column) if is_name(base) and self._labels.issuperset(labels) else quoted(column)

    def _parameter(self, parameter: Parameter) -> Row:
        value, limits, extra = parameter.value, parameter.range, []
        if limits and (value.op != "num" or limits[0] <= value.data <= limits[1]):  # a setting may have left it
            extra.append(f"in [{format_number(limits[0])}, {format_number(limits[1])}]")
        if parameter.prior:
            extra.append(f"~ {self.formula(parameter.prior)}")
        return (self.name(parameter.name), f"= {self.formula(value)}", " ".join(extra)), parameter

    def _function(self, function: Function) -> Row:
        unknown = f"unknown({function.trend})" if function.trend else "unknown"
        body = self.formula(function.body) if function.body else unknown
        return (f"{function.name}({', '.join(function.arguments)})", f"= {body}"), function

    def _flows(self) -> Iterator[Row]:
        def statement(item: tuple[int, Flow]) -> object:
            place, flow = item
            several = flow.name and flow.kind in (Kind.PER_CAPITA, Kind.AFTER, Kind.CONTACT)
            return replace(flow, source=None) if several else place

        for _, group in itertools.groupby(enumerate(self.model.flows), statement):
            flows = [flow for _, flow in group]
            sources = [flow.source for flow in flows if flow.source]
            for part in [sources] if len(set(sources)) == len(sources) else [[source] for source in sources]:
                flow = flows[0]
                branches = [
                    (self.name(x.target) if x.target else "")
                    + (f" ({self.formula(x.share)})" if x.share is not ONE or len(flow.branches) > 1 else "")
                    for x in flow.branches
                ]
                route = f"{self.names(part)} -> {' or '.join(x.strip() for x in branches)}".strip()
                yield (f"{self.name(flow.name)}:" if flow.name else "", route, f" {self._rate(flow)}"), flow

    def _rate(self, flow: Flow) -> str:
        kind, times = flow.kind.value, ", ".join(map(self.formula, flow.times))
        if flow.partner:
            kind = f"per {self.name(flow.partner)} contact"
        elif flow.condition:
            kind = f"when {self.formula(flow.condition)} move"
        elif flow.kind is Kind.PULSE:
            kind = f"every {self.formula(flow.period)} from {times} move" if flow.period else f"at {times} move"
        return f"{kind} {self.formula(flow.rate)}" + (f" speed {self.formula(flow.speed)}" if flow.speed else "")

    def _network(self, network: Network) -> Iterator[Row]:
        if network.degree:
            yield (f"degree ~ {self.formula(network.degree)}",), Declared()
        for rule in network.rules:
            text = f"{self.name(rule.name)}: " if rule.name else ""
            text += f"{self.name(rule.keeper)} drops {self.name(rule.dropped)}"
            text += f" for {self.names(rule.targets)}" if rule.targets else ""
            yield (text, f" per link {self.formula(rule.rate)}"), rule


def _section(title: str, rows: Iterable[Row]) -> str:
    table = list(rows)
    columns = itertools.zip_longest(*(cells for cells, _ in table), fillvalue="")
    widths = [max((len(cell) for cell in column if len(cell) <= _ALIGNED), default=0) for column in columns]
    lines = [f"{title}:"]
    for cells, declared in table:
        line = "  " + " ".join(cell.ljust(width) for cell, width in zip(cells, widths, strict=False) if cell or width)
        lines.append(f"{line}  # {' '.join(declared.description.split())}" if declared.description else line.rstrip())
    return "\n".join(lines) if table else ""
