"""The lines that the supervision unit prints on its RS-232 terminal (TT-27)."""

from collections.abc import Iterator, Mapping

from lineside_firmware.tren_tierra.alarms import Alarm
from lineside_firmware.tren_tierra.supervision.monitor import vswr
from lineside_firmware.tren_tierra.supervision.ports import SupervisionPorts, TransceiverPorts


def status(
    ports: SupervisionPorts, post: int | None, total: int | None, alarms: Mapping[Alarm, str]
) -> Iterator[str]:
    """Yield the lines that answer the command `status`."""
    yield f"post {post or 'invalid'} of {total or 'invalid'}"
    yield from (f"{alarm.label}: see {port}" for alarm, port in sorted(alarms.items()))
    if not alarms:
        yield "no alarms"
    yield f"transceiver: {_power_and_vswr(ports)}"
    for name, extra in ports.transceivers.items():
        squelch = "open" if extra.squelch_open.value else "closed" if extra.squelch_open.valid else "unknown"
        yield f"transceiver {name}: {_power_and_vswr(extra)}, squelch {squelch}"
    yield f"supply {_number(ports.supply_v.value, ' V')}, battery {_number(ports.battery_v.value, ' V')}"
    if ports.temperature_c is not None:
        yield f"temperature {_number(ports.temperature_c.value, ' C')}"


def levels(levels_db: Mapping[str, float | None]) -> Iterator[str]:
    """Yield the lines that answer the command `levels`."""
    yield from (f"{name} {_number(db)}" for name, db in levels_db.items())
    if not levels_db:
        yield "no loop has been measured: press TEST"


def _power_and_vswr(ports: SupervisionPorts | TransceiverPorts) -> str:
    forward_w = ports.forward_w.value
    return f"{_number(forward_w, ' W')}, VSWR {_number(vswr(forward_w, ports.reflected_w.value))}"


def _number(value: float | None, unit: str = "") -> str:
    return "unknown" if value is None else f"{value:z.1f}{unit}"
