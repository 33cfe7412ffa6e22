"""The verb `explore`.

| module | job |
|---|---|
| `opening` | what a page starts from |
| `sliders`, `curves`, `overlay` | the parameters, the runs and the data, as a page takes them |
| `offline` | the runs of the page that has no server |
| `server`, `lanes`, `worker` | the live page's requests, from its socket to a process that answers them |
| `scene`, `panels` | those requests, and their answers |
"""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from sojourn.analysis.explorer import Explorer
from sojourn.api import arguments
from sojourn.api.arguments import Texts, Time, Times
from sojourn.api.calls import word_for
from sojourn.api.edge import public
from sojourn.api.explore.opening import opening_of
from sojourn.api.model import Model, ModelLike, as_model
from sojourn.io.grid import Source
from sojourn.io.writing import write_files
from sojourn.model.errors import InputError


@public
def explore(
    model: ModelLike,
    *,
    data: "Source | None" = None,
    until: Time | None = None,
    vary: Mapping[str, Times] | None = None,
    out: str | os.PathLike[str] | None = None,
    port: int | None = None,
    browser: bool = True,
    column: Mapping[str, str] | None = None,
    time: str | None = None,
    dates: str | None = None,
    where: Texts | Mapping[str, object] = (),
    cumulative: Texts = (),
    between: str | Sequence[object] | None = None,
    negative: str | None = None,
    sum: bool = False,
    count: str | None = None,
) -> Explorer:
    """A page on which sliders and an editor change the model, and its runs, R0, equilibria and bifurcations follow.

    The call returns at once, and a notebook shows the result as a frame. A script keeps the page alive with `wait()`.
    With `out` it writes one offline file instead, whose sliders choose among runs made now.

    The result has `url`, `wait()` and `close()`; or `html`.
    """
    options = dict(locals())
    path = arguments.output(out, ".html", model, data)
    result = page(as_model(model), word_for(model), {}, options, offline=path is not None)
    if path and result.html:
        write_files({path: result.html.encode()})
    return result


def page(
    model: Model, word: str | None, changes: Mapping[str, Any], options: Mapping[str, Any], *, offline: bool
) -> Explorer:
    """On a command line, `word` and the options `changes` give the model."""
    opening = opening_of(model, word, changes, options)
    if not offline:
        from sojourn.api.explore.server import serve

        return serve(opening, options.get("port"), options.get("browser", True))
    if options.get("port") is not None:
        raise InputError("E302", "--port is for the live page, and --out writes one with no server", "Leave one out.")
    from sojourn.api.explore.offline import offline_page

    return offline_page(model, opening)
