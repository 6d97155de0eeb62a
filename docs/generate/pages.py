"""The manual's pages, and the marked places in them where a generated table goes."""

import importlib
import inspect
import pkgutil
import re
from pathlib import Path

from generate import tables
from generate.source import TableError

DOCS = Path(__file__).parent.parent
END = "<!-- end generated -->"

# A table that lacks its end must not take in the prose up to the end of the next table.
_MARKED = re.compile(
    rf"^<!-- generated: (?P<request>.+) -->\n(?:(?:(?!<!-- generated:).*\n)*?(?P<end>{END})$)?", re.MULTILINE
)


def all_pages() -> list[Path]:
    return [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]


def with_fresh_tables(page: str) -> str:
    """Return a page's text, with each marked table made again from the code."""
    return _MARKED.sub(_marked_table, page)


def _marked_table(marked: re.Match[str]) -> str:
    request = marked["request"]
    try:
        if not marked["end"]:
            raise TableError(f"the line {END} must follow it")
        return f"<!-- generated: {request} -->\n\n{_table(*request.split())}\n\n{END}"
    except TableError as error:
        raise TableError(f"the table '{request}': {error}") from None


def _table(kind: str, *words: str) -> str:
    kinds = [module.name for module in pkgutil.iter_modules(tables.__path__)]
    if kind not in kinds:
        raise TableError(f"there is no such kind of table; allowed: {', '.join(kinds)}")
    table = importlib.import_module(f"{tables.__name__}.{kind}").table
    arguments = [word for word in words if "=" not in word]
    options = dict(word.split("=", 1) for word in words if "=" in word)
    try:
        inspect.signature(table).bind(*arguments, **options)
    except TypeError as error:
        raise TableError(str(error)) from None
    return str(table(*arguments, **options))
