"""Commands for a board in service: logged here, obeyed by a controller, and kept through a restart."""

import queue
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from lineside_boards.boot.home import Home
from lineside_boards.maintenance.orders import Batch, Order
from lineside_boards.recorder.tap import Driven
from lineside_firmware.maintenance.protocol import Nrc, RefusedError
from lineside_firmware.maintenance.server import Session
from lineside_hal.image import Desk
from lineside_hal.spec import Kind

if TYPE_CHECKING:
    from lineside_boards.maintenance.parts import Parts

MAX_CHARACTERS = 200
MAX_ANSWER_CHARACTERS = 3000
ANSWER_S = 5
DAMAGED = "(damaged)"
"""What a port has kept, if both copies on the disk are lost. No controller will take it for its own."""


def read_kept(home: Home | None, kinds: Mapping[str, Kind]) -> dict[str, str]:
    ports = [name for name, kind in kinds.items() if kind is Kind.COMMANDS]
    if home is None or not ports:
        return dict.fromkeys(ports, "")
    record, damaged, _ = home.kept.read()
    return {name: DAMAGED if record is None and damaged else (record or {}).get(name, "") for name in ports}


class Commands:
    def __init__(self, parts: "Parts") -> None:
        self._parts = parts
        self._stored = read_kept(parts.home, {name: spec.kind for name, spec in parts.view.specs.items()})
        self._answers: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._disk_error = ""

    def take(self, batch: Batch) -> None:
        for record in batch.records if self._stored else ():
            for name, line in record.outputs if isinstance(record, Driven) else ():
                if name in self._stored and line.startswith(Desk.KEEP):
                    self._store(name, line.removeprefix(Desk.KEEP))
                elif name in self._stored:
                    self._answers.put(line)

    def run(self, arguments: dict[str, Any], session: Session) -> dict[str, Any]:
        parts, text = self._parts, arguments.get("text")
        if not self._stored:
            raise RefusedError("this board's controllers take no commands", Nrc.OUT_OF_RANGE)
        if not (isinstance(text, str) and text.isprintable() and 0 < len(text.strip()) <= MAX_CHARACTERS):
            raise RefusedError(
                f"a command is one line of up to {MAX_CHARACTERS} characters", Nrc.OUT_OF_RANGE
            )
        if parts.state != "running":
            raise RefusedError(f"its controllers are not running; its state is {parts.state}", Nrc.CONDITIONS)
        command = " ".join(text.split())
        parts.journal.change("command", f"{command}, by {session.who}")
        self._answers, self._disk_error = queue.SimpleQueue(), ""
        parts.order(Order.COMMAND, command)
        done, answer = self._answer(command)
        if done and self._disk_error:
            reason = f"it is in force, but a restart will undo it, as the disk failed: {self._disk_error}"
            raise RefusedError(reason, Nrc.WRITE_FAILED)
        if not done:
            with suppress(OSError):
                parts.journal.change("command", f"{command} was refused: {answer}")
            raise RefusedError(answer)
        return {"text": answer[:MAX_ANSWER_CHARACTERS]}

    def _answer(self, command: str) -> tuple[bool, str]:
        with suppress(queue.Empty):
            while line := self._answers.get(timeout=ANSWER_S):
                if answer := Desk.answer_to(command, line):
                    return answer
        raise RefusedError("no controller answered, so it may or may not have been done", Nrc.CONDITIONS)

    def _store(self, name: str, text: str) -> None:
        if self._parts.home is not None and text != self._stored[name]:
            try:
                self._parts.home.kept.write(self._stored | {name: text})
                self._stored[name] = text
            except OSError as error:
                self._disk_error = error.strerror or str(error)
