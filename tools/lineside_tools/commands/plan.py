"""`lineside plan`: the engineering calculators. Each topic is in the planner of its system."""

import typer

from lineside_tools.commands.groups import Topics

app = typer.Typer(cls=Topics, help="Engineering calculators.", no_args_is_help=True, rich_markup_mode=None)
