"""Judges new firmware, or a new configuration, from inside. The launcher keeps the time limit."""

from importlib import import_module

from lineside_boards.boot.slots import Trial
from lineside_boards.maintenance.integrity import verify_slot
from lineside_boards.maintenance.links.listeners import UNTRIED
from lineside_boards.maintenance.orders import Order
from lineside_boards.maintenance.parts import Parts
from lineside_boards.options.link import parse_link
from lineside_boards.recorder.tap import Mode
from lineside_hal.ports import from_s

_FOR_THE_NEXT_CHANGE = ("lineside_boards.maintenance.signing", "tomlkit", "tomli_w")


class Judge:
    """To pass, the controllers must run unbroken, and the board be fit to reach and to flash again."""

    def __init__(self, parts: Parts, trial: Trial) -> None:
        self._parts, self._trial = parts, trial
        self._passed = self.over = False

    def tend(self) -> None:
        parts, view = self._parts, self._parts.view
        if self._passed:
            if parts.slots().trial is None:
                self.over = True
                parts.order(Order.MODE, Mode.MAINTENANCE)
            else:
                self._tell("healthy")
            return
        if not view.cycles or any(each.error == UNTRIED for each in parts.listeners):
            return
        links = [each for each in parts.listeners if each.link.serves(parse_link(self._trial.via))]
        if not links:
            self._tell("failed", f"it does not listen on {self._trial.via}, which would cut the tester off")
        elif not (view.is_fresh and view.cause == "rehearsing"):
            return
        elif all(each.error for each in links):
            self._tell("status", f"{links[0].link} does not open: {links[0].error}")
        elif view.steady_ns >= from_s(self._trial.run_s):
            self._finish()

    def _finish(self) -> None:
        try:
            for module in _FOR_THE_NEXT_CHANGE:
                import_module(module)
            # Only a new bundle. The one that runs may be from before the board's keys were changed.
            if (old := self._parts.slots().current) is None or old.slot != self._trial.setup.slot:
                verify_slot(self._parts)
        except Exception as error:
            self._tell("failed", f"it could not take another flash: {error}")
        else:
            self._passed = True
            self._tell("healthy")

    def _tell(self, word: str, text: str = "") -> None:
        self._parts.order(Order.TELL_LAUNCHER, (word, text))
