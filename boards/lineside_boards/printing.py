"""Users' text, made safe to print and to put in a spreadsheet."""


def printable(text: object) -> str:
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))


def as_text(cell: str) -> str:
    """Users' text can be anything, and a spreadsheet would take some of it for a formula."""
    return "'" * cell.startswith(("=", "+", "-", "@")) + printable(cell)
