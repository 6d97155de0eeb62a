"""The sweep of TD-30. The tests take a few of its points, and the benchmark takes them all."""

from lineside_firmware.train_detection.circuits import CIRCUITS
from lineside_hil.rig import Rig

CONDITIONS = [
    (kind, ballast_ohm_km, traction)
    for kind in CIRCUITS
    for ballast_ohm_km in (1.6, 10, 100)
    for traction in ("dc", "ac")
    # No 50 Hz circuit can work under 50 Hz traction.
    if traction == "dc" or kind not in ("coded", "fixed-current")
]
CODES = ("75", "120**", "180*", "270")
STRAY_HZ = {"coded": 50, "fixed-current": 50, "jointless": 1700, "impulse": 125, "non-directional": 712}


def sweep(kind, ballast_ohm_km, traction, length_m, places):
    """Four neighbours, one of each set, share the places of a 0.25 ohm shunt between them."""
    joint = "tuned" if kind in ("jointless", "non-directional") else "insulated"
    sections = [{"kind": kind, "length_m": length_m, "east_joint": joint}] * 4
    rig = Rig("train-detection", section=sections, ballast_ohm_km=ballast_ohm_km, traction=traction)
    for number, code in enumerate(CODES, 1):
        rig.act("demand", f"s{number}", code=code)
    first_s, every_s, lasts_s = (4.4, 5.3, 1.4) if kind == "coded" else (3.5, 3.9, 0.6)
    for index in range(places):
        at_s = first_s + index // 4 * every_s + index * 0.04
        at_m = length_m * index / (places - 1)
        rig.inject("shunt", f"s{index % 4 + 1}", at_m=at_m, at_s=at_s, until_s=at_s + lasts_s)
    rig.run(at_s + every_s)
    metrics = rig.result().metrics
    waits_s = [
        min(at_s for at_s, state in rig.history(f"s{number}.reported") if at_s > ended_s and state == "clear")
        - ended_s
        for number in range(1, 5)
        for ended_s, is_obstructed in rig.history(f"s{number}.obstructed")[1:]
        if not is_obstructed
    ]
    return {
        "shunts": places,
        "missed": places - metrics["obstructions_judged"] + metrics["wrong_side_failures"],
        "false_occupancies": metrics["false_occupancies"],
        "slowest_ms": metrics["slowest_coded_ms" if kind == "coded" else "slowest_other_ms"],
        "soonest_s": min(waits_s),
    }


def at_every_limit(kind, length_m, share, phase_s=0.0):
    """A shunt at that share of the length, with the assumed limits on level and delay together."""
    rig = Rig("train-detection", section=[{"kind": kind, "length_m": length_m}], ballast_ohm_km=100)
    rig.act("demand", "s1", code="75")
    rig.inject("wrong-length", "s1", percent=-2)
    rig.inject("rail-impedance", "s1", percent=-2)
    rig.inject("stray-tone", "line", hz=STRAY_HZ[kind], peak_v=0.1)
    rig.inject("late", "unit1.bus", direction="out", delay_ms=10)
    # The sender's converters read low, so its read-back lets the most through. The receiver's read high.
    # An error nearer to 5 % fails the proof at each change of its test signal, so the section never clears.
    rig.inject("amplifier", "h2", gain=1.1)
    for head, gain in (("h1", 1.03), ("h2", 0.97)):
        rig.inject("drifting-adc", head, channel="both", gain=gain, over_s=0.001)
        rig.inject("head-resistance", head, percent=-2)
        rig.inject("slow-adc", head, channel="both", delay_ms=20)
    at_s = (4.4 if kind == "coded" else 3.5) + phase_s
    rig.inject("shunt", "s1", at_m=share * length_m, at_s=at_s)
    rig.run(at_s + 3.2)
    metrics = rig.result().metrics
    return {
        "was_clear": metrics["obstructions_judged"] > 0,
        "failures": metrics["wrong_side_failures"],
        "slowest_ms": metrics["slowest_coded_ms" if kind == "coded" else "slowest_other_ms"],
    }
