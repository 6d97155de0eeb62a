"""Markdown for a table."""

from collections.abc import Iterable, Sequence


def markdown_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table. A cell may hold line breaks and bars, as a docstring does."""
    return "\n".join(map(_line, [headings, ["---"] * len(headings), *rows]))


def either(choices: Sequence[str]) -> str:
    """Return "a", "a or b", or "a, b or c"."""
    *others, last = choices
    return f"{', '.join(others)} or {last}" if others else last


def _line(cells: Sequence[str]) -> str:
    texts = (" ".join(cell.split()).replace("|", "\\|") for cell in cells)
    return "|" + "".join(f" {text} |" if text else " |" for text in texts)
