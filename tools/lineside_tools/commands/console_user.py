"""`lineside console-user`: manages who may log in to the console."""

from typing import Annotated

import typer

from lineside_tools.commands.consoles import Home, make_home, require_extra


def console_user(
    name: Annotated[str, typer.Argument(metavar="NAME")],
    role: Annotated[
        str, typer.Option(metavar="viewer|operator", help="Only an operator may change anything.")
    ] = "viewer",
    remove: Annotated[bool, typer.Option("--remove", help="Remove the user.")] = False,
    home: Home = None,
) -> None:
    """Add a user of the console, or change one. It asks for the password, or reads a line of stdin.

    Once there has been a user, everyone must log in, on loopback too.
    """
    import sys

    from lineside_tools.terminal import say

    require_extra()
    from lineside_tools.console.users import Users, check_user

    users = Users(make_home(home))
    if remove:
        users.remove(name)
        say(f"{name} is removed from {users.path}")
        return
    check_user(name, role)
    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    users.set(name, role, password)
    say(f"{name} is {'an operator' if role == 'operator' else 'a viewer'} in {users.path}")
