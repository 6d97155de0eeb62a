"""Short lines for the tests of train detection, and ways to take their protections out."""

from lineside_firmware.blocks import Message, VitalLink, vital_link
from lineside_firmware.train_detection.unit.proof import ClockProof, ConverterProof
from lineside_hil.rig import Rig

CIRCUITS = ["coded", "fixed-current", "jointless", "impulse", "non-directional"]


def line(*kinds, length_m=100, **keys):
    """A section may be a kind or a table. Axle counters are reset at 0.7 s."""
    sections = [
        {"length_m": length_m} | (kind if isinstance(kind, dict) else {"kind": kind}) for kind in kinds
    ]
    rig = Rig("train-detection", section=sections, **keys)
    for number, section in enumerate(sections, 1):
        if section.get("kind") == "axle-counter":
            command(rig, f"reset s{number}", at_s=0.7, unit=f"unit{section.get('unit', 1)}")
    return rig


def train(enters_s, speed_kmh=180, **keys):
    return [{"enters_s": enters_s, "speed_kmh": speed_kmh, "cars": 1} | keys]


def command(rig, text, unit="unit1", **keys):
    rig.act("maintain", unit, text=text, **keys)


def ask(rig, text, board="unit1"):
    """Return the answer, after `done: ` or `refused: `."""
    command(rig, text, board)
    rig.run(rig.now_s + 0.001)
    return rig.value(f"{board}.commands").removeprefix(f"{text}: ")


def states(rig, section="s1", from_s=0):
    """What the interlocking read, from the state that held at that time."""
    history = rig.history(f"{section}.reported")
    return [state for at_s, state in history if at_s <= from_s][-1:] + [
        state for at_s, state in history if at_s > from_s
    ]


def at(rig, at_s, section="s1"):
    return states(rig, section, at_s)[0]


def said(rig, event):
    return " | ".join(each.text for each in rig.events(event))


def wrong_side(rig):
    assert not rig.events("exception")
    return rig.result().metrics["wrong_side_failures"]


def is_safe(rig):
    return all(verdict.passed for verdict in rig.invariants())


def without_proofs(mocker):
    mocker.patch.object(ConverterProof, "_level_fault", return_value=None)
    mocker.patch.object(ConverterProof, "_phase_fault", return_value=None)
    mocker.patch.object(ClockProof, "prove")


def with_a_trusting_link(mocker):
    """It takes whatever comes as new, true and complete."""

    def accept(link, datagram, now):
        link._newest = now
        return Message(datagram[vital_link._HEADER.size : -vital_link.MAC_BYTES], now, True)

    mocker.patch.object(VitalLink, "_accept", accept)
