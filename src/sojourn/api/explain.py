"""The verb `explain`."""

from pathlib import Path

from sojourn.api.edge import public
from sojourn.model.errors import InputError

_PAGES = Path(__file__).parents[1] / "explanations"


@public
def explain(code: str | None = None) -> str:
    """The cause of an error or a warning, such as `E204`, with a mended example. With no code, a list of them all."""
    pages = {path.stem: path for path in sorted(_PAGES.glob("*.md"))}
    if code is None:
        return "".join(path.read_text("utf-8").partition("\n")[0].removeprefix("# ") + "\n" for path in pages.values())
    wanted = str(code).strip().rstrip(":").upper()
    page = pages.get(wanted) or pages.get(f"E{wanted}") or pages.get(f"W{wanted}")
    if page is None:
        raise InputError("E216", f"there is no error or warning `{code}`", "`sojourn explain` lists the codes.")
    return page.read_text("utf-8").removeprefix("# ")
