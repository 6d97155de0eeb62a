"""What the checkpoints of format 1 called GSM-R's state, and how to make today's state from them."""

from typing import Any

Fields = dict[str, Any]

_FOLLOW_UPS = {
    "complain": "report-failure",
    "confirm": "report-outcome",
    "_sent": "report-text",
    "_explain": "report-call-end",
    "_set_up": "continue-set-up",
    "_looked": "read-status",
    "_tried": "end-emergency-try",
    "_change_groups": "change-groups",
    "_changed": "confirm-groups",
    "_pushed": "report-uplink",
    "_dialled": "connect-data",
}
"""Each method that an AT command could hold as its callback, with the action that stands for it."""


def _at_command(fields: Fields) -> None:
    """Turn a callback, which is a bound method or a partial of one, into a follow-up."""
    if (callback := fields.pop("then")) is None:
        fields["follow_up"] = None
        return
    method, *arguments = callback.get("partial", [callback])
    follow_up = fields["follow_up"] = {"action": _FOLLOW_UPS[method["method"]]}
    match method["method"], arguments:
        case "_set_up", [settings_done]:
            follow_up["settings_done"] = settings_done
        case "_changed", [modem_start, shunting_group]:
            follow_up["mode"] = {"modem_start": modem_start, "shunting_group": shunting_group}
        case _, [about]:
            follow_up["about"] = about


def _radio(fields: Fields) -> None:
    """The times of the last presses were kept by the request that each button gives."""
    ports = {"end": "end_button", "call 1200": "controller_button"}
    pressed_at = dict(fields.pop("pressed_at"))
    fields["buttons"] = {"pressed_at": {ports[request]: at for request, at in pressed_at.items()}}
    fields["press_to_talk"] = fields.pop("talking")


def _identity(fields: Fields) -> None:
    """One object held the functional number and the groups, with an empty string for no number."""
    fields["functional_number"] = {
        "wanted": fields.pop("wanted") or None,
        "confirmed": fields.pop("number") or None,
        "to_erase": fields.pop("to_erase") or None,
        "asked": fields.pop("asked") or None,
        "next_try": fields.pop("ask_again"),
    }
    fields["groups"] = {
        "shunting_group": fields.pop("shunting"),
        "modem_mode": fields.pop("groups_told"),
        "missing_from_sim": fields.pop("lacking"),
        "next_try": fields.pop("tell_again"),
    }


def _data_call(fields: Fields) -> None:
    """An empty string stood for no dial command."""
    fields["dial"] = fields["dial"] or None
    fields["is_in_doubt"] = fields.pop("is_doubted")
    fields["last_received"] = fields.pop("tail")
    fields["unsent"] = fields.pop("held")


CHECKPOINTS = {
    "cab.channel:Command": _at_command,
    "cab.channel:Channel": {"doubts_until": "late_answer_until"},
    "cab.data:DataCall": _data_call,
    "cab.emergency:Emergency": {
        "is_first": "is_first_try",
        "gives_up": "give_up",
        "warns_until": "warning_end",
    },
    "cab.identity:Identity": _identity,
    "cab.modem:Modem": {"next": "next_command", "pulse": "reset_pulse_end", "misses": "bad_polls"},
    "cab.progress:Progress": {"last": "last_status"},
    "cab.radio:CabRadio": _radio,
    "cab.talking:Talking": {"is_pushed": "wants_uplink", "renew": "next_renewal", "ends": "time_limit"},
    "site.alarms:Alarms": {"up": "active"},
    "site.battery:SiteBattery": {"stopped": "rectifier_stopped"},
    "site.gauge:Gauge": {"used": "used_share", "is_from_full": "is_counted_from_full"},
    "site.reporter:SiteReporter": {
        "state": "site_state",
        "number": "last_number",
        "first_whole": "first_current_number",
        "unheard": "unacknowledged",
        "next": "next_report",
    },
    "site.supply:SupplyTransfer": {"sides": "supplies", "cooling": "may_cool"},
    "site.supply:_Side": {"outside": "outside_limits", "stays_shut": "stays_closed"},
}
