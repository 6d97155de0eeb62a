"""The driver's switches, and the cab's terminal."""

from collections.abc import Iterator

from lineside_firmware.tren_tierra import service
from lineside_firmware.tren_tierra.mobile.settings import MobileParams, MobilePorts, Mode
from lineside_firmware.tren_tierra.service import Up

CODES = {service.word(code): code for code in (Up.SPEAK, Up.STAFF, Up.TELEPHONE, Up.ADVICE, Up.TEST)}
USAGE = f"commands: status, send {'|'.join(CODES)}, text TEXT"


def train_number(ports: MobilePorts, params: MobileParams) -> str | None:
    if params.train or ports.number_switches is None or ports.number_switches.value is None:
        return params.train
    number = f"{ports.number_switches.value:06X}"
    return number if service.is_train_number(number) else None


def mode(ports: MobilePorts) -> Mode:
    """A switch that cannot be read leaves the train where the centre can reach it."""
    position = None if ports.mode_switch is None else ports.mode_switch.value
    return Mode(position) if position in tuple(Mode) else Mode.A


def failed_inputs(ports: MobilePorts) -> Iterator[str]:
    """Those without which the train would miss an emergency, or could not raise one."""
    return (name for name in ("emergency", "alarm_in") if not getattr(ports, name).valid)


def request(line: str) -> tuple[Up, str] | str:
    """The code and the text that a line asks to send, or else what to answer."""
    match line.lower().split():
        case ["send", name] if name in CODES:
            return CODES[name], ""
        case ["text", _, *_]:
            text = line.split(maxsplit=1)[1]
            problem = service.text_problem(text)
            return f"error: {problem}" if problem else (Up.TEXT, text)
    return USAGE
