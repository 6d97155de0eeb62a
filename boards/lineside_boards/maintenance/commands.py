"""Commands for a board in service: logged here, obeyed by a controller, and kept through a restart."""

import queue
import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from lineside_boards.boot.disk import cause
from lineside_boards.boot.home import Home
from lineside_boards.command_routing import Answer, Route, route
from lineside_boards.maintenance.orders import Batch, Order
from lineside_boards.recorder.tap import Driven
from lineside_firmware.maintenance.protocol import Nrc, RefusedError
from lineside_firmware.maintenance.server import Session
from lineside_hal.image import CommandPort
from lineside_hal.spec import Kind

if TYPE_CHECKING:
    from lineside_boards.maintenance.parts import Parts

MAX_CHARACTERS = 200
MAX_ANSWER_CHARACTERS = 3000
ANSWER_S = 5
NEXT_ANSWER_S = 0.5
"""How long the other controllers that got a command may take, once one has answered."""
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
        self._kept = dict(self._stored)
        """What is in force. It differs from what is stored while the disk fails."""
        self._answers: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()
        """Each line that the controllers have sent, after the name of its port."""
        self._storing = threading.Lock()
        self._disk_error = ""

    def take(self, batch: Batch) -> None:
        if batch.kept is not None:
            self._kept = batch.kept
        for record in batch.records if self._kept else ():
            for name, line in record.outputs if isinstance(record, Driven) else ():
                if name in self._kept and line.startswith(CommandPort.KEEP):
                    self._kept = self._kept | {name: line.removeprefix(CommandPort.KEEP)}
                    self.store()
                elif name in self._kept:
                    self._answers.put((name, line))

    def store(self) -> None:
        """Write what is in force, unless the disk already has it."""
        with self._storing:
            if self._parts.home is None or ((kept := self._kept) == self._stored and not self._disk_error):
                return
            try:
                self._disk_error = "" if self._parts.home.kept.write(kept) else "it could not be synced"
                self._stored = kept
            except OSError as error:
                self._disk_error = cause(error)

    def run(self, arguments: dict[str, Any], session: Session) -> dict[str, Any]:
        parts, text = self._parts, arguments.get("text")
        if not self._kept:
            raise RefusedError("this board's controllers take no commands", Nrc.OUT_OF_RANGE)
        if not (isinstance(text, str) and text.isprintable() and 0 < len(text.strip()) <= MAX_CHARACTERS):
            allowed = f"one line of up to {MAX_CHARACTERS} characters, with no tab or other control character"
            raise RefusedError(f"a command is {allowed}", Nrc.OUT_OF_RANGE)
        if parts.state != "running":
            raise RefusedError(f"its controllers are not running; its state is {parts.state}", Nrc.CONDITIONS)
        command = " ".join(text.split())
        parts.journal.change("command", f"{command}, by {session.who}")
        self._answers, kept_before = queue.SimpleQueue(), self._kept
        parts.order(Order.COMMAND, sent := route(parts.board, command))
        done, answer = self._answer(sent)
        if not done:
            parts.journal.changed("command", f"{command} was refused: {answer}")
            raise RefusedError(answer)
        answer = answer[:MAX_ANSWER_CHARACTERS]
        if self._kept != kept_before and self._disk_error:
            raise RefusedError(f"it is {self._not_stored()}", Nrc.WRITE_FAILED)
        if self._disk_error:
            self.store()
        if self._disk_error:
            answer += f"\nwarning: an earlier command is {self._not_stored()}"
        return {"text": answer}

    def _not_stored(self) -> str:
        return f"in force, but a restart will undo it until the disk is mended: {self._disk_error}"

    def _answer(self, sent: Route) -> Answer:
        answers: dict[str, Answer] = {}
        with suppress(queue.Empty):
            while len(answers) < len(sent.takers):
                port, line = self._answers.get(timeout=NEXT_ANSWER_S if answers else ANSWER_S)
                if port in sent.takers and (answer := CommandPort.answer_to(sent.line, line)):
                    answers.setdefault(port, Answer(*answer))
        if not answers:
            raise RefusedError("no controller answered, so it may or may not have been done", Nrc.CONDITIONS)
        return sent.joined(answers)
