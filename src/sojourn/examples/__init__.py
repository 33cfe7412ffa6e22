"""The bundled models and their data."""

from pathlib import Path

FOLDER = Path(__file__).parent


def example_files() -> dict[str, Path]:
    """Models by their name, and data files by their name with its suffix."""
    models = {path.stem: path for path in FOLDER.glob("*.epi")}
    return dict(sorted((models | {path.name: path for path in FOLDER.glob("*.csv")}).items()))
