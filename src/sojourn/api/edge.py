"""Where a call enters the package: its arguments are checked, and what it says is put in the caller's terms."""

import functools
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, ParamSpec, TypeVar

from sojourn.api.options.option import Option, Verb
from sojourn.api.options.verbs import FUNCTIONS, VERBS
from sojourn.api.options.wording import declared, in_python, spelled
from sojourn.model.errors import Error
from sojourn.model.result import Result

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

_KEEPS_FLAGS: ContextVar[bool] = ContextVar("keeps_flags", default=False)


@contextmanager
def keeping_flags() -> Iterator[None]:
    """Inside, messages keep their flags: for the command line, and for one public function that calls another."""
    token = _KEEPS_FLAGS.set(True)
    try:
        yield
    finally:
        _KEEPS_FLAGS.reset(token)


def public(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Give a function the checks, the documentation and the wording that are declared under its name."""
    verb = VERBS.get(function.__name__.replace("_", "-")) or FUNCTIONS[function.__name__]

    @functools.wraps(function)
    def entered(*args: Any, **named: Any) -> Any:
        with _errors_in_python(verb):
            answer = function(*args, **checked(verb, named))
        if _KEEPS_FLAGS.get() or not isinstance(answer, Result):
            return answer
        warnings = tuple(replace(x, message=in_python(x.message, verb)) for x in answer.warnings)
        return answer if warnings == answer.warnings else replace(answer, warnings=warnings)

    if isinstance(result := function.__annotations__["return"], type) and issubclass(result, Result):
        _cover_members(result, verb)
    lines = [f"    {option.name}: {argument_help(option, verb)}." for option in verb.arguments]
    unlinked = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", "\n".join(lines))
    entered.__doc__ = f"{inspect.cleandoc(function.__doc__ or '')}\n\nArgs:\n{unlinked}"
    return entered


def checked(verb: Verb, named: Mapping[str, Any]) -> dict[str, Any]:
    values = dict(named)
    for option in verb.arguments:
        if option.name in values and not option.kind.switch:
            value = option.default if values[option.name] is None else values[option.name]
            if value is not None or option.required:
                values[option.name] = option.kind.check(value, option.flag)
    return values


def argument_help(option: Option, verb: Verb) -> str:
    text = in_python(option.description, verb)
    if option.kind.choices:
        return f"{text}. It takes {', '.join(map(repr, option.kind.choices))}"
    return f"if False, {text}" if option.kind.switch and option.default else text


@contextmanager
def _errors_in_python(verb: Verb) -> Iterator[None]:
    outermost = not _KEEPS_FLAGS.get()
    try:
        with keeping_flags():
            yield
    except Error as error:
        if outermost:
            error.cause, error.remedy = in_python(error.cause, verb), in_python(error.remedy, verb)
            if error.span and (option := declared(error.span.file, verb)):  # the text at fault was an argument's
                error.span = replace(error.span, file=spelled(option))
            error.args = error.code, error.cause, error.remedy, error.span
        raise


def _cover_members(result: type[Result], verb: Verb) -> None:
    """A result's methods and properties run after the verb has returned, and may fail too."""
    cover = _errors_in_python(verb)
    for name in (key for key in dir(result) if not key.startswith("_")):
        member = inspect.getattr_static(result, name)
        if isinstance(member, property) and member.fget:
            setattr(result, name, property(cover(member.fget)))
        elif inspect.isfunction(member):
            setattr(result, name, cover(member))
