"""The verb `report`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sojourn.analysis.report import Report
from sojourn.api import arguments
from sojourn.api.arguments import Texts, Time
from sojourn.api.calls import command_words, word_for
from sojourn.api.edge import public
from sojourn.api.model import Model, ModelLike, as_model
from sojourn.io.grid import Source
from sojourn.io.progress import Progress
from sojourn.io.shell import command_line
from sojourn.io.writing import write_files
from sojourn.model.errors import InputError, Notice

SECONDS = 20.0


@public
def report(
    model: ModelLike,
    *,
    data: "Source | None" = None,
    out: str | os.PathLike[str] | None = None,
    until: Time | None = None,
    time_limit: float | None = None,
    bayes: bool = False,
    forecast: Time | None = None,
    free: Texts | None = None,
    column: Mapping[str, str] | None = None,
    time: str | None = None,
    dates: str | None = None,
    where: Texts | Mapping[str, object] = (),
    cumulative: Texts = (),
    between: str | Sequence[object] | None = None,
    negative: str | None = None,
    sum: bool = False,
    count: str | None = None,
    seed: int | None = None,
) -> Report:
    """One HTML page on a model, which needs no network and no script.

    With `data` it leads with the fit, R over time and a forecast, and all else uses the estimates. It holds the flow
    diagram, the equations, the parameters, a run, how long people stay, R0, the equilibria, and a bifurcation diagram
    for each parameter with a range.

    The result has `html`, `parts`, and `left_out`, the reason for each part that is missing.
    """
    options = dict(locals())
    path, read = arguments.output(out, ".html", model, data), as_model(model)
    result = page(read, [word_for(model) or "model.epi"], read.text, options)
    if path:
        write_files({path: result.html.encode()})
    return result


def page(model: Model, words: Sequence[str], text: str, options: Mapping[str, Any]) -> Report:
    """`words` give the model on a command line: the file that holds `text`, then any flags that change it."""
    from sojourn.api.report.parts import Author
    from sojourn.show.page.document import document

    data, until, time_limit, seed, forecast = map(options.get, ("data", "until", "time_limit", "seed", "forecast"))
    reading = {**{key: options.get(key) for key in ("bayes", "free", "column")}, **arguments.data_options(options)}
    until = None if until is None else arguments.rows(until, None, None, needed=False, model=model).until
    given = {key: value for key, value in reading.items() if value}
    fitting = None
    if data is not None or model._problem:
        fitting = {"data": data, **given, "seed": seed or 0}
    elif given or forecast:
        raise InputError(
            "E900", f"--{next(iter(given), 'forecast')} belongs to the fit, and there are no data", "Add --data FILE."
        )
    file = [] if data is None else [os.fspath(data) if isinstance(data, str | os.PathLike) else "data.csv"]
    fit_flags = command_words({**given, "seed": fitting["seed"]}) if fitting else []
    parts = []
    with Progress("parts", None, alone=True) as progress:
        for part in Author(model, words, until, time_limit or SECONDS, fitting, [*file, *fit_flags], forecast).parts():
            parts.append(part)
            progress.advance()
    flags = command_words({"data": file, "until": until, "time_limit": time_limit, "forecast": forecast})
    command = command_line(["sojourn", "report", *words, *flags, *fit_flags])
    cause = "the fit is left out, so every number here comes from the values in the model's text, not from the data"
    unfitted = [Notice("W881", cause)] if fitting and not parts[0].content else []
    notices = unfitted + [Notice(x.code, f"{part.name}: {x.message}") for part in parts for x in part.warnings]
    return Report(
        html=str(document(model._core, text, f"{Path(words[0]).stem}.epi", parts, command, unfitted)),
        parts=tuple(part.name for part in parts if part.content),
        left_out={part.name: " ".join(part.reasons) for part in parts if part.reasons},
        warnings=(*model._core.notices, *notices),
    )
