"""The central post: it supervises several bands, and takes the operator's commands (TT-34)."""

from collections.abc import Iterator
from functools import partial

from lineside_firmware.blocks import Terminal
from lineside_firmware.runtime import Controller
from lineside_firmware.tren_tierra.centre.band import Band
from lineside_firmware.tren_tierra.centre.settings import CentreParams, CentrePorts
from lineside_firmware.tren_tierra.messages import Levels, Op, Short, Status
from lineside_hal.ports import Nanos


class CentralPost(Controller):
    """Scans the fixed posts of each band, and keeps their alarm table."""

    ports: CentrePorts
    params: CentreParams

    def start(self, now: Nanos) -> None:
        self._console = Terminal(self.ports.console) if self.ports.console else None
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

    def step(self, now: Nanos) -> None:
        for band in self._bands.values():
            band.step(now)
        if self._console is not None:
            for words in self._console.commands():
                self._console.print(self._answer(words))

    def _answer(self, words: list[str]) -> Iterator[str]:
        match words:
            case ["bands"]:
                for name, band in self._bands.items():
                    posts = len({post for post, _ in band.table.alarms})
                    yield f"{name}: {posts} of {len(band.table.rows)} posts in alarm"
            case ["alarms" | "detail", name, *_] if name not in self._bands:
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
            case _:
                yield "commands: bands, alarms BAND, detail BAND POST"

    def _log_band(self, band: str, name: str, text: str) -> None:
        self.log(name, f"{band}: {text}" if len(self.ports.bands) > 1 else text)

    def _show_detail(self, band: str, status: Status, levels: Levels) -> None:
        if self._console is not None:
            self._console.print([f"{band}: {status}", f"{band}: {levels}"])
