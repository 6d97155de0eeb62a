"""How to read the checkpoints and the events that Tren-Tierra's controllers stored at format 1."""

import re
from collections.abc import Mapping
from typing import Any

from lineside_firmware.tren_tierra.alarms import Alarm
from lineside_hal.ports import Argument, EventText

_Fields = dict[str, Any]


def _taken(fields: _Fields, names: Mapping[str, str]) -> _Fields:
    """Remove some fields, and return them under their new names."""
    return {new: fields.pop(old) for old, new in names.items()}


def _power_unit(fields: _Fields) -> None:
    charger = {"mains": "mains", "charged": "charged", "charge_ends": "time_limit", "charging": "charging"}
    load = {
        "connect": "should_connect",
        "flat": "battery_flat",
        "fit": "fit_to_connect",
        "only_too_high": "cut_only_for_high_voltage",
        "owes_a_cut": "cut_pulse_owed",
        "pulse_ends": "pulse_end",
        "next_pulse": "next_pulse",
    }
    fields.update(charger=_taken(fields, charger), load=_taken(fields, load))


def _supervision_unit(fields: _Fields) -> None:
    fields.update(_taken(fields, {"loop": "loop_test", "sent": "sending_end"}))
    fields["lacks_number"] = fields["post"] is None


def _monitor(fields: _Fields) -> None:
    """Name each watch, and take its window from the function that held it."""
    watches: dict[str, _Fields] = {}
    for _, port, closure, debounce in fields["watches"]:
        watch = watches[f"{port} failed" if port in watches else port] = {"debounce": debounce}
        if (window := closure.get("window") or closure.get("match")) is not None:
            watch["window"] = window
    fields["watches"] = watches


def _mobile(fields: _Fields) -> None:
    names = {
        "alarm": "emergency_heard",
        "general": "general_call_heard",
        "echo": "own_emergency_echo",
        "too_long": "time_limits",
        "covered": "has_coverage",
    }
    fields.update(_taken(fields, names))
    fields["lacks_number"] = fields["train"] is None
    fields["failed_inputs"] = [port for port in fields.pop("failed").split(" and ") if port]


CHECKPOINTS = {
    "centre.band:Band": {"deadline": "state_end", "taken": "channel_taken"},
    "centre.band:State": {1: "traffic", 2: "free", 3: "gap", 4: "telegram", 5: "loop-tone", 6: "reply"},
    "centre.calls:Calls": {
        "partner": "train_in_call",
        "holds": "holds_channel",
        "desk": "worklist",
        "emergency": "emergency_heard",
        "lost": "pilot_lost",
    },
    "centre.outgoing:Job": {"expires": "expires_at"},
    "centre.outgoing:Outgoing": {"next": "wait_end", "quiet": "silence_end"},
    "centre.table:Row": {"heard": "has_answered", "temperature": "temperature_window"},
    "messages:Missing": {0: "not fitted", 1: "unknown"},
    "messages:Short": {"op": "operation"},
    "messages:Status": {"looped": "has_measured_loop"},
    "mobile.radio:Mobile": _mobile,
    "mobile.tuner:Tuner": {"heard": "post_heard", "lost": "coverage_lost"},
    "mobile.uplink:Uplink": {
        "keyed": "needs_pilot",
        "sounding": "needs_silence",
        "next": "state_end",
        "lead": "lead_end",
        "tail": "tail_end",
    },
    "mobile.uplink:_State": {1: "idle", 2: "backing-off", 3: "waiting-for-fct", 4: "sending"},
    "power:PowerUnit": _power_unit,
    "quality:Quality": {"at": "updated_at"},
    "supervision.display:Display": {"since": "began_at"},
    "supervision.monitor:Monitor": _monitor,
    "supervision.unit:SupervisionUnit": _supervision_unit,
}


def _alarm_with_facts(sentence: str) -> EventText:
    """Return the sentence of a post's alarm, or of its end, with the facts that it names.

    The centre's sentences name the post, and the band too if it had several. A post's own name neither.
    """
    alarm = next((each for each in Alarm if each.label in sentence), None)
    if alarm is None:
        return EventText(sentence)
    subject = alarm.short_label
    arguments: dict[str, Argument] = {"alarm": alarm.value, "label": alarm.short_label}
    if place := re.match(r"(?:(?P<band>[^\s:]+): )?post (?P<post>[0-9]{1,2}): ", sentence):
        subject = f"post {place['post']}: {subject}"
        arguments["post"] = int(place["post"])
        if place["band"] is not None:
            subject = f"{place['band']}, {subject}"
            arguments["band"] = place["band"]
    return EventText(sentence, subject, arguments)


SUBJECTS = {
    "alarm": _alarm_with_facts,
    "alarm-cleared": _alarm_with_facts,
    "power-alarm": r"^\w+",
    "power-alarm-cleared": r"^\w+",
}
