"""Chooses the timing diagrams that explain a Tren-Tierra run."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from lineside_hal.ports import MS, SECOND, Nanos
from lineside_hil.simulation.result import Diagram, Plot
from lineside_hil.simulation.trace import Signal
from lineside_hil.simulation.world import World
from lineside_hil.systems.tren_tierra.band import Band
from lineside_hil.systems.tren_tierra.monitor import LOOP_TONE
from lineside_hil.systems.tren_tierra.standard import is_reply

MAX_BANDS = 4
MAX_POSTS = 8


def for_bands(bands: Sequence[Band], world: World) -> Iterator[Diagram | Plot]:
    """Draw the whole run for the first few bands, and each kind of event closely on the first."""
    signals, end = world.trace.signals, world.scheduler.now

    def lanes(band: Band, port: str, start: Nanos = 0, stop: Nanos = end) -> list[str]:
        """Return the signal of that port at each post where it changes."""
        names = (post.signal(port) for post in band.posts.values())
        return [name for name in names if len(signals[name].between(start, stop)) > 1][:MAX_POSTS]

    def close_up(
        title: str, at: Nanos, before_ms: int, after_ms: int, own: list[str], *ports: str
    ) -> Diagram:
        start, stop = max(0, at - before_ms * MS), min(end, at + after_ms * MS)
        return Diagram(
            title, own + [lane for port in ports for lane in lanes(bands[0], port, start, stop)], start, stop
        )

    for band in bands[:MAX_BANDS]:
        centre = [f"centre.{band.name}_{port}" for port in ("fct", "pilot", "modem_in", "table")]
        trains = [f"{train.name}.{what}" for train in band.trains for what in ("calling", "heard_via")]
        cabs = [train for train in band.trains if train.cab]
        if cabs:
            centre += [f"centre.{band.name}_use", f"{band.name}.hears"]
            trains += [f"{train.name}.{what}" for train in cabs for what in ("mobile.status", "hears")]
            shown = (f"{train.name}.mobile.{port}" for train in cabs for port in ("channel", "order"))
            trains += [name for name in shown if len(signals[name].changes) > 1]
        sources = [f"{post.name}.transmits" for post in band.posts.values()]
        trains += [name for name in sources if len(signals[name].changes) > 1][:MAX_POSTS]
        faults = lanes(band, "supervision.door_closed") + lanes(band, "supervision.reflected_w")
        yield Diagram(
            f"The whole run, {band.name}",
            [*centre, *faults, *trains, *lanes(band, "control.radio_gate")],
            0,
            end,
        )

    for supply in [supply for band in bands for supply in band.supplies][:MAX_POSTS]:
        own = [f"{supply.name}.{port}" for port in ("mains_ok", "load_connected", "fast_charge", "alarm")]
        yield Diagram(f"The power unit {supply.name}", own, 0, end)
        curves = {
            port: _steps(signals[f"{supply.name}.{port}"], end) for port in ("battery_v", "converter_v")
        }
        yield Plot(f"Voltages at {supply.name}", "Time (s)", "Volts", curves)

    band = bands[0]
    for train in [train for train in band.trains if train.cab][:1]:
        if calls := [at for at, use in signals[f"{train.name}.mobile.status"].changes if use == "call"]:
            ends = [f"{band.name}.transmit_pair", f"centre.{band.name}_pilot", f"centre.{band.name}_modem_in"]
            own = [
                f"{train.name}.mobile.{port}" for port in ("modem_in", "carrier", "modem_out", "microphone")
            ]
            yield close_up("The first call", calls[0], 400, 800, [*ends, *own, f"centre.{band.name}_use"])
    pair, replies = f"{band.name}.transmit_pair", f"centre.{band.name}_modem_in"
    if loops := [at for at, sound in signals[pair].changes if sound == LOOP_TONE]:
        first = [
            band.posts[1].signal(f"supervision.{port}")
            for port in ("fct", "modem_in", "loop_tone", "rf_loop")
        ]
        yield close_up("A loop cycle", loops[0], 300, 1100, [pair, *first], "supervision.inject")
    heard = (at for at, frame in signals[replies].changes if is_reply(bytes.fromhex(str(frame))))
    if at := next(heard, None):
        ports = ("supervision.seize", "supervision.relays_enable")
        yield close_up("The first reply", at, 400, 300, [pair, replies], *ports)
    for train in band.trains[:1]:
        changes = signals[f"{train.name}.heard_via"].changes
        if handovers := [at for at, via in changes if via and via != train.heard_via[0]]:
            own = [f"{train.name}.heard_via", f"centre.{band.name}_pilot"]
            ports = ("control.radio_present", "control.radio_gate")
            yield close_up("The first handover", handovers[0], 2000, 1000, own, *ports)


def _steps(signal: Signal, end: Nanos) -> list[tuple[float, float]]:
    """Return a signal as a curve in which each reading holds until the next."""
    return [
        (at / SECOND, value)
        for (start, value), (stop, _) in pairwise([*signal.changes, (end, None)])
        if isinstance(value, float)
        for at in (start, stop)
    ]
