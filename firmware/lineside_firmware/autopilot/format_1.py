"""The names that the automatic pilot's state has in recordings of format 1."""

from typing import Any

_SUPPLY_PORTS = ("train_line_v", "supply_24_v", "supply_5_v", "safety_15_v")


def _supply_monitor(fields: dict[str, Any]) -> None:
    """Name each supply, which format 1 knows only by its position."""
    fields["within_limits"] = dict(zip(_SUPPLY_PORTS, fields.pop("good"), strict=True))


def _count_channel(fields: dict[str, Any]) -> None:
    """Keep only the time at which SD1 was loaded. Its ticks follow from the inputs of each cycle."""
    sd1 = fields.pop("sd1")
    fields["sd1_loaded_at"] = None if sd1 is None else sd1["loaded_at"]
    fields["sd1_ran_out"] = fields.pop("fired")


CHECKPOINTS = {
    "ald:Ald": {"steady": "line_steady", "disobeys": "amplifier_disobeys"},
    "chronometry.controller:Chronometry": {"pulse_at": "crossed_at"},
    "chronometry.programme:Programme": {"speed_mps": "segment_mps", "odd_mps": "outlier_mps"},
    "cml.limit:CmlLimit": {"source_hold": "carrier_hold", "cancelled": "cmr_cancelled"},
    "cml.safety:CmlSafety": {"over_since": "overspeed_since"},
    "cml.speed_watch:SpeedWatch": {
        "pulse_m": "wheel_at_pulse_m",
        "agreed": "sensors_agree",
        "accounted_at": "wheel_plausible_at",
    },
    "departure:DepartureLogic": {"limit": "time_limit", "order_spent": "press_used"},
    "dynamic_safety.by_count:CountChannel": _count_channel,
    "dynamic_safety.by_time:TimeChannel": {
        "crossing": "crossed_at",
        "pending": "point_a_at",
        "expiry": "expires_at",
    },
    "dynamic_safety.chain:DynamicSafety": {"sound": "fault_free", "since_point_a": "crossings_since_point_a"},
    "dynamic_safety.selector:ChainSelector": {"alike": "chains_agree"},
    "relay_block:RelayBlock": {"right": "right_delay", "left": "left_delay"},
    **{
        f"status:{board}Status": {"sent": "frames_sent"}
        for board in ("Safety", "Chronometry", "Cml", "Ald", "Rl")
    },
    "supplies:SupplyMonitor": _supply_monitor,
    "tone_decoder:ToneDecoder": {"carrier": "carrier_hold"},
    "wheel:PhonicWheel": {"speed_at": "measured_at", "times": "tooth_times", "dropped": "teeth_dropped"},
}
