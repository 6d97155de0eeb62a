"""How the fields in a checkpoint of format 1 become train detection's declared state, at version 1."""

from typing import Any

Fields = dict[str, Any]

_SENDER = {"waiting": "unsent", "made": "samples_made"}
_RECEIVER = {"fed": "samples_fed", "first": "first_seen_at", "last": "last_seen_at"}
_KEYED_RECEIVER = _RECEIVER | {
    "rose_at": "pulse_began_at",
    "period": "last_period",
    "on": "last_pulse_length",
    "phasor": "last_phasor",
    "floor_v": "gap_level_v",
    "is_steady": "is_accepted",
}


def _head(fields: Fields) -> None:
    """Each side had a pair of a circuit and a sender, or None. The noise of both sides was one list."""
    noise_v = fields["noise_v"]
    fields.update(
        signal_votes=fields["votes"],
        in_circuit_vote=fields["in_circuit"],
        transmitters=[
            {"circuit": pair[0], "sender": pair[1]} if pair else {"circuit": {}, "sender": None}
            for pair in fields["senders"]
        ],
        samples_played=fields["played"],
        noise_frames=fields["second"],
        noise=[noise_v[:2], noise_v[2:]],
        is_unit_heard=fields["is_heard"],
    )


def _unit(fields: Fields) -> None:
    """The unit itself timed its partner's silence."""
    fields["commands"] = fields["operator"]
    if fields["partner"] is not None:
        fields["partner"]["is_lost"] = fields["alone"]


def _channel(fields: Fields) -> None:
    """One set named the sections about which a disagreement had been logged."""
    fields.update(
        detectors=fields["spans"],
        duties=fields["wanted"],
        comparisons={
            name: {"vote": vote, "is_disagreement_logged": name in fields["discordant"]}
            for name, vote in dict(fields["votes"]).items()
        },
    )


def _head_watch(fields: Fields) -> None:
    """A fault was a sentence, which was empty if there was none."""
    fields.update(
        fault=_fault(fields["fault"]),
        has_failed=fields["is_diagnosed"],
        read_back_fault=_fault(fields["condemned"]),
        next_rejection_log_at=fields["quiet_until"],
        report_fault=_fault(fields["reported"]),
        proof_fault=_held_fault(*fields["held"]),
        link_fault=_held_fault(*fields["instead"]),
    )


def _fault(sentence: str) -> Fields | None:
    return {"reason": sentence} if sentence else None


def _held_fault(sentence: str, until: int) -> Fields | None:
    return {"fault": _fault(sentence), "until": until} if sentence else None


def _track_circuit(fields: Fields) -> None:
    """The last demand and whether it could be sent were one pair."""
    demand, may_send = fields["wanted"] or (None, False)
    fields.update(
        demand=demand,
        may_send=may_send,
        duties=fields["ends"],
        sending_end=fields["sends"],
        read_back=fields["echo"],
        overlay_read_back=fields["overlay"],
        train_demodulator=fields["train"],
        received_until=fields["heard_until"],
        read_back_until=fields["sent_until"],
        from_train_until=fields["train_until"],
        wrong_read_back_ns=fields["unproved_ns"],
    )


CHECKPOINTS = {
    "cab.codes:CodeDecoder": {"waiting": "unread"},
    "cab.codes:_Carrier": {"edge_at": "last_edge_at"},
    "cab.messages:TrackMessages": {
        "waiting": "unread",
        "reply": "unsent_reply",
        "until": "frame_valid_until",
    },
    "circuits.fsk:Demodulator": {"held": "last_phasors"},
    "circuits.fsk:Modulator": {"turn": "phase_cycles", "tail": "last_bit"},
    "circuits.impulse:ImpulseReceiver": _RECEIVER | {"held": "last_samples"},
    "circuits.impulse:ImpulseSender": _SENDER,
    "circuits.jointless:JointlessReceiver": _RECEIVER | {"named_until": "identified_until"},
    "circuits.jointless:JointlessSender": _SENDER,
    "circuits.keyed:KeyedReceiver": _KEYED_RECEIVER,
    "circuits.keyed:KeyedSender": _SENDER | {"turn": "phase_cycles"},
    "circuits.keyed:OverlayReceiver": _KEYED_RECEIVER,
    "circuits.keyed:OverlaySender": _SENDER,
    "circuits.spread:SpreadReceiver": _RECEIVER | {"held": "last_samples"},
    "circuits.spread:SpreadSender": _SENDER,
    "head:Head": _head,
    "head:_Channel": {"counted": "sample_count", "waiting": "unreported"},
    "probe:Probe": {"fed": "samples_fed"},
    "unit.axle_counter:AxleCounter": {
        "ends": "duties",
        "watched_to": "proved_at",
        "last_was_in": "last_step_was_in",
    },
    "unit.bus:_Section": {"told": "last_status", "due": "repeat_at", "promised": "valid_until"},
    "unit.channel:Channel": _channel,
    "unit.commands:Operator": {"kept": "arrangement_json"},
    "unit.controller:Unit": _unit,
    "unit.findings:Partner": {"due": "repeat_at"},
    "unit.head_watch:HeadWatch": _head_watch,
    "unit.proof:ClockProof": {"last": "last_block"},
    "unit.proof:ConverterProof": {
        "step": "level_changes",
        "is_reached": "is_level_reached",
        "phasors": "last_tones",
    },
    "unit.track_circuit:TrackCircuit": _track_circuit,
    "unit.wheels:WheelSensors": {"held": "last_samples"},
}
