"""The shipped boards, with their descriptions: `boards`."""

from generate.markdown import markdown_table
from lineside_boards import load_board
from lineside_boards.catalogue import shipped_boards


def table() -> str:
    rows = ([f"`{name}`", load_board(name).description] for name in shipped_boards())
    return markdown_table(["Board", "What it is"], rows)
