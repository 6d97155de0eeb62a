"""The command `python -m generate [PAGE...]`, which rewrites the tables of those pages, or of all."""

import sys
from pathlib import Path

from generate.pages import all_pages, with_fresh_tables
from generate.source import TableError


def main(names: list[str]) -> int:
    status = 0
    for page in map(Path, names) if names else all_pages():
        try:
            text = page.read_text(encoding="utf-8")
            fresh = with_fresh_tables(text)
        except (OSError, TableError) as error:
            print(f"error: {page}: {error}", file=sys.stderr)
            status = 1
            continue
        if fresh != text:
            page.write_text(fresh, encoding="utf-8")
            print(f"Wrote {page}")
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
