"""Format 1 of the interlocking, the zone controller and the supervisor."""

import re
from typing import Any

_Fields = dict[str, Any]

_CAUSE_OF_SENTENCE = {
    "a train is on it": "train-on-route",
    "it conflicts with (.+)": "conflicting-route",
    "the line from (.+) is in use the other way": "opposing-traffic",
    "circuit (.+) is occupied": "circuit-occupied",
    "point (.+) is held by its local panel": "point-held-locally",
    "point (.+) is stuck": "point-stuck",
    "point (.+) is not detected, and is locked": "point-locked",
}
"""Format 1 holds a route's refusal as the sentence that was logged, or as empty text if none was."""


def _refusal(sentence: str) -> list[str] | None:
    for pattern, cause in _CAUSE_OF_SENTENCE.items():
        if found := re.fullmatch(pattern, sentence):
            return [cause, *found.groups()]
    return None


def _interlocking(fields: _Fields) -> None:
    fields["waiting"] = [[route, [since, _refusal(told)]] for route, (since, told) in fields["waiting"] or ()]


def _point_machine(fields: _Fields) -> None:
    fields["throw"] = fields["driving"]
    fields["failed_to_reach"] = fields["stuck_for"] or None
    fields["unproved_contacts"] = fields["doubted"]


def _train_links(fields: _Fields) -> None:
    """Each train had a link and a call, and the call held its radio itself and not the radio's number."""

    def link_of(link: _Fields, call: _Fields) -> _Fields:
        radio = next(number for number, each in enumerate(fields["radios"]) if each is call["radio"])
        return {"link": link, "radio": radio, "heard_at": call["at"]}

    fields["links"] = [[train, link_of(*both)] for train, both in fields["links"] or ()]


def _dispatcher(fields: _Fields) -> None:
    fields["departures"] = {"by_platform": fields["records"]}


def _supervision(fields: _Fields) -> None:
    """One part held both the pairs and the stations' alarms. A unit has no links until it has commanded."""
    equipment = fields["equipment"]
    fields["pairs"] = {"heard": equipment["pairs"], "changeovers": equipment["standing_down"]}
    fields["station_watch"] = {"alarms": equipment["alarms"], "heard_at": equipment["heard_at"]}
    fields["route_requests"] = fields["desk"]
    fields["reports"] = fields["trains"]
    if "zones" in fields:
        fields["zone_controllers"] = fields["zones"]


CHECKPOINTS: dict[str, Any] = {
    "interlocking.controller:Interlocking": _interlocking,
    "interlocking.locking:Locking": {"holds": "route_locks", "headings": "direction_locks"},
    "interlocking.locking:Hold": {"locks": "circuits", "signs": "awaited_signs"},
    "interlocking.points:PointMachine": _point_machine,
    "zone.controller:ZoneController": {"heard": "reports", "links": "train_links"},
    "zone.tracking:Tracker": {"marks": "last_places"},
    "zone.tracking:Train": {"at": "heard_at", "sieved": "is_sieved"},
    "zone.tracking:Mark": {"blame": "vehicle"},
    "zone.trains:TrainLinks": _train_links,
    "zone.view:View": {"known": "heard"},
    "supervision.controller:Supervision": _supervision,
    "supervision.dispatch:Dispatcher": _dispatcher,
    "supervision.dispatch:Duty": {"is_forbidden": "is_mto_forbidden"},
    "supervision.dispatch:Record": {"longest_s": "longest_gap_s"},
    "supervision.restrictions:Restrictions": {"all": "in_force", "is_sure": "is_complete", "held": "held_by"},
}
