"""What a report holds, for a person."""

from sojourn.analysis.report import Report
from sojourn.show.text import pairs


def describe(result: Report) -> str:
    lines = [f"The page has: {', '.join(result.parts)}."]
    return "\n".join([*lines, "Left out:", pairs(result.left_out, indent="  ")] if result.left_out else lines)
