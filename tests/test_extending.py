"""What docs/architecture.md says of adding to the tables: its entries are added, and then work in every verb."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text("utf-8")
ENTRIES = re.findall(r'^```text title="model/(\w+)\.py"\n(.*?)^```', PAGE, re.MULTILINE | re.DOTALL)
TABLES = {"operations": "OPERATIONS", "families": "FAMILIES"}

if __name__ == "__main__":  # the entries must be there before the language is imported
    import importlib

    for module, entry in ENTRIES:
        exec(f"{TABLES[module]}.update({{{entry}}})", vars(importlib.import_module(f"sojourn.model.{module}")))  # noqa: S102
    sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", str(Path(__file__).with_name("extended.py"))]))


def test_the_entries_work_in_every_verb():
    assert len(ENTRIES) == 3
    done = subprocess.run([sys.executable, __file__], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-2000:]
