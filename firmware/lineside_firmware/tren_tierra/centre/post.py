"""The central post: it runs several bands, and takes the operator's commands (TT-34, TT-40)."""

from collections.abc import Iterator
from functools import partial

from lineside_firmware.blocks import Terminal
from lineside_firmware.runtime import Controller
from lineside_firmware.tren_tierra.centre import commands
from lineside_firmware.tren_tierra.centre.band import Band
from lineside_firmware.tren_tierra.centre.calls import Calls
from lineside_firmware.tren_tierra.centre.settings import CentreParams, CentrePorts
from lineside_firmware.tren_tierra.messages import Levels, Op, Short, Status
from lineside_hal.ports import Nanos


class CentralPost(Controller):
    """Scans the fixed posts of each band, keeps their alarm table, and handles calls."""

    ports: CentrePorts
    params: CentreParams

    def start(self, now: Nanos) -> None:
        self._console = Terminal(self.ports.console, "utf-8") if self.ports.console else None
        self._bands = {
            name: Band(
                ports,
                self.params.bands[name],
                self.wake_at,
                partial(self._log_band, name),
                partial(self._show_detail, name),
                now,
            )
            for name, ports in self.ports.bands.items()
        }
        self._calls = {
            name: Calls(ports, self.params.bands[name], self.wake_at, partial(self._tell, name))
            for name, ports in self.ports.bands.items()
            if ports.talk is not None
        }

    def step(self, now: Nanos) -> None:
        for name, band in self._bands.items():
            band.step(now, name in self._calls and self._calls[name].holds)
        if self._console is not None:
            for line in self._console.lines():
                self._console.print(self._answer(line))
        if (desk := self.ports.commands) is not None:
            for line in desk.received:
                text = "\n".join(self._answer(line))
                is_refused = text.startswith(("error", "commands:")) and line.lower() != "help"
                desk.answer(line, not is_refused, text.removeprefix("error: ") or "done")
        for calls in self._calls.values():
            if calls.step(now) and self.ports.voice_enable is not None:
                self.ports.voice_enable.renew()

    def _answer(self, line: str) -> Iterator[str]:
        match line.lower().split():
            case ["bands"]:
                for name, band in self._bands.items():
                    posts = len({post for post, _ in band.table.alarms})
                    yield f"{name}: {posts} of {len(band.table.rows)} posts in alarm"
            case [verb, name, *_] if name not in self._bands and verb in (
                "alarms",
                "detail",
                *commands.USAGE,
            ):
                yield f"error: no band {name}; the bands are {', '.join(self._bands)}"
            case ["alarms", name]:
                for post, row in self._bands[name].table.rows.items():
                    quiet = "no alarms" if row.heard else "not heard yet"
                    yield f"post {post}: {', '.join(alarm.label for alarm in sorted(row.alarms)) or quiet}"
            case ["detail", name, number]:
                band = self._bands[name]
                if number.isdecimal() and int(number) in band.table.rows:
                    band.scan.request(Short(Op.DETAIL, int(number)))
                    yield f"{name}: post {int(number)} will be asked in the next free cycle"
                else:
                    yield f"error: no post {number}; {name} has posts 1 to {len(band.table.rows)}"
            case [verb, name, *_] if verb in commands.USAGE and name in self._calls:
                answers = commands.obey(self._calls[name], line, self.params.bands[name].total)
                yield from (text if text.startswith("error") else f"{name}: {text}" for text in answers)
            case [verb, name, *_] if verb in commands.USAGE:
                yield f"error: {name} has no call handling: the board has no port {name}_talk"
            case _:
                yield "commands: bands, alarms BAND, detail BAND POST"
                yield from (f"  {form}" for form in commands.USAGE.values() if self._calls)

    def _log_band(self, band: str, name: str, text: str) -> None:
        self.log(name, f"{band}: {text}" if len(self.ports.bands) > 1 else text)

    def _tell(self, band: str, name: str, text: str) -> None:
        self._log_band(band, name, text)
        if self._console is not None:
            self._console.print([f"{band}: {text}"])

    def _show_detail(self, band: str, status: Status, levels: Levels) -> None:
        if self._console is not None:
            self._console.print([f"{band}: {status}", f"{band}: {levels}"])
