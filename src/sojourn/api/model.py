"""The public Model, and the ways to get one."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sojourn.api.edge import public
from sojourn.api.examples import example_files
from sojourn.io.headings import listed
from sojourn.language import format_model, parse_model, settings_applied, writes_out
from sojourn.language.dependencies import expressions_of
from sojourn.model import model as core
from sojourn.model.dynamics import Dynamics, by_element
from sojourn.model.errors import InputError, Span, suggest
from sojourn.model.expr import walk

if TYPE_CHECKING:
    from sojourn.exchange.petab import Problem

SBML_SUFFIXES = (".xml", ".sbml")
PETAB_SUFFIXES = (".yaml", ".yml")


@dataclass(frozen=True, repr=False)
class Model:
    """A model that every verb takes. It is immutable, hashable and picklable. Get one from `load` or `parse`."""

    _form: core.Model  # flat, or of arrays
    _source: str | None = field(default=None, compare=False)
    _folder: Path | None = field(default=None, compare=False)
    _set_names: frozenset[str] = frozenset()
    _files: Mapping[str, Any] | None = field(default=None, compare=False)
    _origin: "Model | None" = field(default=None, compare=False)  # as it was read, if it has changed since
    _problem: "Problem | None" = field(default=None, compare=False)  # of which this is one condition

    @property
    def _core(self) -> core.Model:
        """With strata written out."""
        if not self._form.shapes:
            return self._form
        from sojourn.model.flatten import flatten

        return flatten(self._form)

    def _was_set(self, key: str) -> bool:
        return key in self._set_names or (bool(self._form.shapes) and key.partition("[")[0] in self._set_names)

    @property
    def text(self) -> str:
        """The text that the model was read from; after `set`, the text of the changed model."""
        return format_model(self._core) if self._source is None else self._source

    def _rewritten(self, changed: core.Model) -> str | None:
        """The text that was read, with its comments, and with the values of `changed`."""
        from sojourn.language.rewriting import rewritten

        origin = self._origin or self
        return rewritten(origin._source, origin._core, changed) if origin._source else None

    @property
    def compartments(self) -> tuple[str, ...]:
        """The names of the compartments and of the variables of `equations:`, with strata written out."""
        return self._form.flat_names

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter."""
        return by_element(self._form, Dynamics(self._form).parameter_values())

    @public
    def set(self, settings: Mapping[str, Any] | None = None, /, **named: Any) -> "Model":
        """A copy with other parameters, definitions, functions or initial values."""
        given = {**(settings or {}), **named}
        try:
            changed, names = settings_applied(self._form, given, self._files, self._folder)
        except InputError as error:
            if not (self._form.shapes and writes_out(error, self._form.size)):
                raise
            return self._written_out().set(given)
        if not names:
            return self
        return replace(
            self, _form=changed, _source=None, _set_names=self._set_names | names, _origin=self._origin or self
        )

    def _written_out(self) -> "Model":
        if not self._form.shapes:
            return self
        names = frozenset(flat for key in self._set_names for flat in self._form.elements(key))
        return replace(self, _form=self._core, _set_names=names)

    def __repr__(self) -> str:
        try:
            return self.text.rstrip()
        except InputError:  # too large to write out
            return f"{self._origin!r}\n# with other values for {listed(sorted(self._set_names))}"

    def _repr_html_(self) -> str:
        from sojourn.show.page.notebook import of_model

        return of_model(self._core, self.text)

    def __reduce__(self) -> tuple[Any, ...]:
        # With the nodes listed leaves first, pickle never has to descend, however deep an expression is.
        nodes = list(walk(*expressions_of(self._form)))
        return _restored, (nodes, *(getattr(self, part.name) for part in fields(self)))


def _restored(_nodes: object, *parts: Any) -> Model:
    return Model(*parts)


ModelLike = Model | str | os.PathLike[str]


@public
def parse(text: str, *, files: Mapping[str, Any] | None = None) -> Model:
    """Read a model from its text."""
    if not isinstance(text, str):
        raise InputError("E215", f"`parse` takes text, not {type(text).__name__}", "For a file, use `sojourn.load`.")
    folder = Path.cwd()
    return Model(parse_model(text, files=files, folder=folder), text, folder, _files=dict(files) if files else None)


@public
def load(path: str | os.PathLike[str], *, infected: str | Sequence[str] = (), condition: str | None = None) -> Model:
    """Read a model file, or a bundled example."""
    return with_infected(_loaded(os.fspath(path), condition), infected)


def with_infected(model: Model, infected: str | Sequence[str]) -> Model:
    """Names may be joined by commas. A stratified compartment's bare name stands for all its strata."""
    if not infected:
        return model
    from sojourn.api.arguments import names

    keys = names(infected)
    model = model if {*keys} <= {*model._form.names} else model._written_out()
    known, found = model._form.names, set[str]()
    for key in keys:
        members = {x for x in known if key in (x, x.partition("[")[0])}
        if not members:
            remedy = suggest(key, known, f"The compartments are {listed(known)}.")
            raise InputError("E605", f"--infected names `{key}`, which is not a compartment", remedy)
        found |= members
    if not found:
        return model
    changed = replace(model._form, infected=tuple(key for key in known if key in found))
    return replace(model, _form=changed, _source=None, _origin=None)


def _loaded(given: str, condition: str | None) -> Model:
    from sojourn.io.text import read_text

    if "\n" in given:
        raise InputError("E215", "this is the text of a model, not a path", "Read it with `sojourn.parse(text)`.")
    file, shown = Path(given), given
    if file.suffix.lower() in PETAB_SUFFIXES:
        from sojourn.exchange.petab import read_problem

        problem = read_problem(file, condition)
        return Model(problem.shown, None, file.absolute().parent, _problem=problem)
    if condition is not None:
        raise InputError("E855", "only a PEtab problem has conditions", "Leave out --condition.", Span(given))
    if file.suffix.lower() in SBML_SUFFIXES:
        from sojourn.exchange.sbml import from_sbml

        return Model(*from_sbml(file, given), file.absolute().parent)
    if not os.path.isfile(file):
        models = {key: found for key, found in example_files().items() if found.suffix == ".epi"}
        if given in models:
            file, shown = models[given], models[given].name
        elif given.replace("-", "_").isidentifier() and not os.path.exists(file):
            known = [*(found.name for found in Path().glob("*.epi")), *models]
            remedy = suggest(given, known, "Check the path. `sojourn examples` lists the examples.")
            raise InputError("E215", f"`{given}` is neither a file nor an example", remedy, Span(given))
    text, folder = read_text(file), file.absolute().parent
    return Model(parse_model(text, shown, folder=folder), text, folder)


def as_model(model: ModelLike) -> Model:
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        remedy = "Give a Model, the path of a model file, or the name of an example."
        raise InputError("E215", f"a model is needed, not {type(model).__name__}", remedy)
    return load(model)
