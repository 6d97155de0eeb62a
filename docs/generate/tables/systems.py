"""Each folder of docs/systems, with links to its pages: `systems`. It is for the index, docs/README.md."""

from pathlib import Path

from generate.markdown import markdown_table
from generate.pages import DOCS


def table() -> str:
    rows = []
    for first in sorted(DOCS.glob("systems/*/README.md")):
        title = first.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
        others = [page for page in sorted(first.parent.glob("*.md")) if page != first]
        links = [_link(page.stem.replace("-", " ").capitalize(), page) for page in others]
        rows.append([_link(title, first), " · ".join(links)])
    return markdown_table(["System", "Its other pages"], rows)


def _link(text: str, page: Path) -> str:
    return f"[{text}]({page.relative_to(DOCS).as_posix()})"
