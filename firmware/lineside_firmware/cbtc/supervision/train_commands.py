"""The operator's commands for trains."""

from typing import Annotated

from lineside_firmware.cbtc.line import Line
from lineside_firmware.cbtc.supervision.dispatch import Dispatcher
from lineside_firmware.runtime import OneOf, Part, Phrase, RefusedError, command

_Train = Annotated[int, OneOf(lambda commands: {str(train): train for train in commands.dispatcher.duties})]


class TrainCommands(Part):
    """Changes the dispatcher's duties for an operator. It holds no state of its own."""

    def __init__(self, line: Line, dispatcher: Dispatcher) -> None:
        self.dispatcher = dispatcher
        self.services = {service.name: number for number, service in enumerate(line.service)}

    @command("hold", button=Phrase("Hold", "Retener"))
    def hold(self, train: _Train) -> str:
        """Keep a train at its stop."""
        self.dispatcher.duties[train].is_held = True
        return "it will wait at its stop"

    @command("release", button=Phrase("Release", "Liberar"))
    def release(self, train: _Train) -> str:
        """Let a train that is held go on."""
        self.dispatcher.duties[train].is_held = False
        return "it may go on"

    @command("inject")
    def inject(
        self, train: _Train, service: Annotated[str, OneOf(lambda commands: list(commands.services))]
    ) -> str:
        """Put a train on a service, from the depot or from another service."""
        if (refusal := self.dispatcher.inject(train, self.services[service])) is not None:
            raise RefusedError(refusal.value)
        return f"it runs {service}"

    @command("withdraw")
    def withdraw(self, train: _Train) -> str:
        """Take a train out of service, and send it to the depot."""
        if (refusal := self.dispatcher.withdraw(train)) is not None:
            raise RefusedError(refusal.value)
        return "it will go to the depot when it gets there"

    @command("mto")
    def choose_mode(
        self, train: _Train, choice: Annotated[bool, OneOf({"select": True, "forbid": False})]
    ) -> str:
        """Choose between MTO and ATO for a train whose selector is at MTO. It changes when it next stands."""
        self.dispatcher.duties[train].is_mto_forbidden = not choice
        return f"from when it next stands, it runs in {'MTO' if choice else 'ATO'}"
