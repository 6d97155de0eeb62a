"""What `lineside monitor` draws. The board's words are only ever shown as text."""

from typing import Any

from rich.console import Group, RenderableType
from rich.styled import Styled
from rich.table import Column, Table
from rich.text import Text

from lineside_boards.printing import printable

_HEALTHY = {
    "running": "bold green",
    "maintenance": "bold yellow",
    "trial": "bold yellow",
    "blank": "bold yellow",
}
_MAX_TROUBLES = 8


def title(about: dict[str, Any]) -> str:
    firmware = f"version {about['version']} ({slot(about)})" if about["version"] else "no firmware"
    return f"{about['type']} {about['serial']}, {firmware}"


def slot(about: dict[str, Any]) -> str:
    return f"slot {about['slot']}" if len(about["slot"]) == 1 else "not flashed"


_COUNTED = (
    *("pulse in", "modem in", "modem out", "serial", "CAN", "datagrams"),
    *("samples in", "samples out", "commands"),
)


def shown(port: dict[str, Any]) -> str:
    value, kind = port["value"], port["kind"]
    if value is None:
        return "none" if kind.startswith("state") else "INVALID"
    if kind == "heartbeat":
        return "toggling" if value else "still"
    if kind == "key":
        return "held"
    if kind in _COUNTED:
        # What is not recorded is not counted either.
        return "open" if value is True else f"{value} seen"
    return (
        f"{value:.5g}" if isinstance(value, float) else str(int(value) if isinstance(value, bool) else value)
    )


def draw(status: dict[str, Any], width: int, silent_s: float = 0) -> RenderableType:
    """Draw one board's screen. `silent_s` is for how long the board has not answered."""
    about, timing, ports = status["about"], status["timing"], status["ports"]
    state = _text(about["state"].upper(), _HEALTHY.get(about["state"], "bold red"))
    if forced := status.get("forced"):
        state += _text(f"  FORCED: {', '.join(forced)}", "bold white on red")
    if silent_s:
        state = Text(f"NO ANSWER for {silent_s:.0f} s: all is old", "bold white on red")
    late, took = ("{median}/{p99}/{worst}".format(**timing[key]) for key in ("late_us", "took_us"))
    loop = "{period_ms:g} ms period, {cycles} cycles in {uptime_s:.0f} s, {overruns} overruns".format(
        **timing
    )
    lines: list[RenderableType] = [
        _text(f"Loop    {loop}{', simulated' * (about['backend'] == 'sim')}"),
        _text(f"        late {late} us, took {took} us (median/p99/worst)"),
        _alarms(status["troubles"]),
    ]
    for name, is_input in (("Inputs", True), ("Outputs and links", False)):
        if chosen := [port for port in ports if port["kind"].endswith(" in") == is_input]:
            lines += [Text(name, "bold"), *_grid(chosen, width)]
    heading = Text.assemble(_text(title(about), "bold"), "  ", state)
    return Group(heading, Styled(Group(*lines), "dim" if silent_s else ""))


def _alarms(troubles: list[dict[str, Any]]) -> Table:
    rows = [("ACTIVE", each, text) for each in troubles for text in each["active"]]
    rows += [(f"stored x{each['count']}", each, each["last"]) for each in troubles if not each["active"]]
    lines = [
        _text(f"{mark} {each['code']} {each['name']}: {text}", "bold red" if mark == "ACTIVE" else "yellow")
        for mark, each, text in rows[:_MAX_TROUBLES]
    ]
    if more := len(rows) - len(lines):
        lines.append(Text(f"and {more} more; --json has them all"))
    table = Table.grid(Column(width=8), Column(overflow="fold"))
    table.add_row("Alarms", Group(*lines or [Text("none")]))
    return table


def _grid(ports: list[dict[str, Any]], width: int) -> list[Text]:
    """Lay out cells in as few rows as fit, so that a large board takes one 80 by 24 screen."""
    for height in range(1, len(ports) + 1):
        columns = [_column(ports[start : start + height]) for start in range(0, len(ports), height)]
        if sum(len(column[0]) + 2 for column in columns) - 2 <= width:
            break
    return [Text("  ").join(each[row] for each in columns if row < len(each)) for row in range(height)]


def _column(ports: list[dict[str, Any]]) -> list[Text]:
    values = [shown(port)[:40] for port in ports]
    names = max(len(port["port"]) for port in ports)
    # Room for a value to change without moving the columns.
    rooms = [
        max(len(value), 1 if port["kind"].startswith("digital") else 8)
        for port, value in zip(ports, values, strict=True)
    ]
    width = max(len(port["port"]) + room for port, room in zip(ports, rooms, strict=True))
    cells = []
    for port, value, room in zip(ports, values, rooms, strict=True):
        # Values line up, but a wide one beside a short name starts early so as not to widen the column.
        start = min(names, width - room)
        style = "bold red" if value == "INVALID" else "bold green" if port["value"] is True else ""
        cells.append(
            Text.assemble(_text(f"{port['port']:{start}} "), _text(f"{value:{width - start}}", style))
        )
    return cells


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style)
