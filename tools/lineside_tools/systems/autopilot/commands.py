"""The automatic pilot's command: `lineside dbc`."""

from collections.abc import Iterator


def dbc() -> None:
    """Print the DBC file of the automatic pilot's CAN frames."""
    print(*_lines(), sep="\n")


def _lines() -> Iterator[str]:
    from lineside_firmware.autopilot.status import MESSAGES, StatusParams

    frames = [
        (status.FIRST_ID + unit, f"{name}{unit + 1 if status.UNITS > 1 else ''}", list(status.layout()))
        for name, status in MESSAGES.items()
        for unit in range(status.UNITS)
    ]
    yield f'VERSION "1"\n\nNS_ :\n\nBS_:\n\nBU_: {" ".join(node for _, node, _ in frames)}'
    for identifier, node, slots in frames:
        yield f"\nBO_ {identifier} {node}Status: {slots[-1].end_byte} {node}"
        for slot in slots:
            signed, count = slot.step < 1, 1 << slot.bits
            low, high = (
                (-count // 2, count // 2 - 1) if signed else (0, len(slot.choices or range(count)) - 1)
            )
            unit = {"mps": "m/s", "mps2": "m/s2", "kmh": "km/h"}.get(slot.name.rpartition("_")[2], "")
            place = f"{slot.start}|{slot.bits}@1{'-' if signed else '+'}"
            scale = f"({slot.step:g},0) [{low * slot.step:g}|{high * slot.step:g}]"
            yield f' SG_ {slot.name} : {place} {scale} "{unit}" Vector__XXX'
    yield '\nCM_ "Written by lineside dbc. These frames are reports. None carries the brake permit.";'
    yield 'BA_DEF_ BO_ "GenMsgCycleTime" INT 0 10000;'
    yield f'BA_DEF_DEF_ "GenMsgCycleTime" {StatusParams().every_ms:g};'
    for identifier, _, slots in frames:
        for slot in (slot for slot in slots if slot.choices):
            names = " ".join(f'{number} "{choice}"' for number, choice in enumerate(slot.choices))
            yield f"VAL_ {identifier} {slot.name} {names} ;"


COMMANDS = [dbc]
