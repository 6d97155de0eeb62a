"""Groups of commands to which the railway systems add their own."""

from collections.abc import Iterator
from typing import Any, ClassVar

import typer
from typer.core import TyperGroup

from lineside_tools import plugins
from lineside_tools.commands.one_board import require_one_board


class OpenGroup(TyperGroup):
    """A group that lists the systems' commands after its own, and loads them only when it needs them.

    So a board's `lineside run` imports no system's tools, and no shipped command runs another package's code.
    """

    MODULE: ClassVar[str]
    ATTRIBUTE: ClassVar[str]

    def list_commands(self, ctx: Any) -> list[str]:
        return [*self.commands, *sorted(name for name, _ in self._of_systems())]

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name in self.commands:
            return self.commands[cmd_name]
        return next((command for name, command in self._of_systems() if name == cmd_name), None)

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if (command := self.get_command(ctx, args[0])) is not None:
            require_one_board(command, args[1:])
            return super().resolve_command(ctx, args)
        # Typer suggests the nearest name, and knows only those that a group holds.
        return TyperGroup(commands={**self.commands, **dict(self._of_systems())}).resolve_command(ctx, args)

    def _of_systems(self) -> Iterator[tuple[str, Any]]:
        return plugins.contributions(self.MODULE, self.ATTRIBUTE, _as_commands, reserved=self.commands)


class Commands(OpenGroup):
    """The commands of `lineside`."""

    MODULE, ATTRIBUTE = "commands", "COMMANDS"


class Topics(OpenGroup):
    """The topics of `lineside plan`."""

    MODULE, ATTRIBUTE = "planner", "TOPICS"


def _as_commands(listed: object, plugin: plugins.Plugin) -> dict[str, Any]:
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    for function in plugins.list_of(listed, callable, "functions"):
        app.command()(function)
    return dict(typer.main.get_group(app).commands)
