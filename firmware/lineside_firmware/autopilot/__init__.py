"""The 135 kHz automatic pilot of a metro train. Requirements: docs/systems/autopilot.md."""

from lineside_firmware.maintenance.troubles import Trouble

CONTROLLERS = {
    "supply-monitor": "supplies:SupplyMonitor",
    "tone-decoder": "tone_decoder:ToneDecoder",
    "pickup-selector": "pickups:PickupSelector",
    "cable-energy": "cable_energy:CableEnergy",
    "carpet-standstill": "standstill.by_carpet:CarpetStandstill",
    "wheel-standstill": "standstill.by_wheel:WheelStandstill",
    "timed-standstill": "standstill.by_time:TimedStandstill",
    "departure-logic": "departure:DepartureLogic",
    "dynamic-safety": "dynamic_safety.chain:DynamicSafety",
    "chain-selector": "dynamic_safety.selector:ChainSelector",
    "brake-permit": "brake_permit:BrakePermit",
    "permit-line": "permit_line:PermitLine",
    "cab-signals": "cab_signals:CabSignals",
    "chronometry": "chronometry.controller:Chronometry",
    "deceleration-loop": "chronometry.deceleration:DecelerationLoop",
    "cml-limit": "cml.limit:CmlLimit",
    "cml-safety": "cml.safety:CmlSafety",
    "ald": "ald:Ald",
    "driving-modes": "modes:DrivingModes",
    "relay-block": "relay_block:RelayBlock",
    "safety-status": "status:SafetyStatus",
    "chronometry-status": "status:ChronometryStatus",
    "cml-status": "status:CmlStatus",
    "ald-status": "status:AldStatus",
    "rl-status": "status:RlStatus",
    "regulation": "regulation:Regulation",
}

TROUBLES = {
    "overspeed": Trouble(0x200001),
    "sd-fault": Trouble(0x200002),
    "energy-lost": Trouble(0x200003),
    "line-interrupted": Trouble(0x200004),
    "supply-fault": Trouble(0x200005, "supply-restored", ".*?(?= is | has )"),
    "chronometry-fault": Trouble(0x200006),
    "cml-trip": Trouble(0x200007),
    "proof-failed": Trouble(0x200008),
    "ald-fault": Trouble(0x200009),
    "wheels-doubted": Trouble(0x20000A),
}
