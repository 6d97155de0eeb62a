"""The events of a board's processes and its maintenance service. The control loop declares its own."""

from lineside_firmware.runtime.events import EventType, Phrase, Priority

SERVICE_EVENTS = (
    EventType(
        "watchdog",
        "The simulator's watchdog reset the board.",
        code=0x010004,
        priority=Priority.HIGH,
        title=Phrase("Reset by the watchdog", "Reinicio por el watchdog"),
    ),
    EventType(
        "stalled",
        "The control loop was silent for 0.5 s more than `period_ms` and `overrun_ms` together.",
        code=0x010005,
        priority=Priority.HIGH,
        title=Phrase("The control loop stalled", "Bucle de control detenido"),
    ),
    EventType(
        "service-lost",
        "The maintenance service's process died, or hung for 10 s, and the loop started another. A new "
        "run begins, and the active trouble codes are logged again.",
        code=0x010006,
        priority=Priority.MEDIUM,
        title=Phrase("The maintenance service restarted", "Servicio de mantenimiento reiniciado"),
    ),
    EventType(
        "no-checkpoint",
        "The controllers' state could not be captured, so a replay must begin at the start of the run.",
        code=0x010007,
        priority=Priority.LOW,
        title=Phrase("The recorder has no checkpoint", "Registrador sin punto de control"),
    ),
    EventType(
        "loop-lost",
        "The control loop's process ended without shutting down. It was killed, or the launcher ended "
        "it because it hung.",
        code=0x010008,
        priority=Priority.HIGH,
        title=Phrase("The control loop was killed", "Bucle de control terminado de forma abrupta"),
    ),
    EventType(
        "launcher-lost",
        "The launcher was killed, so the board stopped.",
        code=0x010009,
        priority=Priority.HIGH,
        title=Phrase("The launcher was killed", "Lanzador terminado de forma abrupta"),
    ),
    EventType(
        "record-gap",
        "The last run has no `shutdown` on record, so its last events may be missing.",
    ),
    EventType(
        "recorder-failed",
        "The recorder cannot write to the disk. The newest records wait in memory.",
        code=0x020003,
        priority=Priority.MEDIUM,
        title=Phrase("The recorder cannot write", "El registrador no puede escribir"),
        ended_by="recorder-working",
    ),
    EventType(
        "recorder-working",
        "The recorder can write again.",
    ),
    EventType(
        "wrong-keys",
        "A tester gave three or more wrong maintenance keys in a row.",
        code=0x020004,
        priority=Priority.MEDIUM,
        title=Phrase("Wrong maintenance keys", "Claves de mantenimiento erróneas"),
    ),
    EventType(
        "rescue",
        "The firmware cannot run, so only the maintenance service does. The event says why.",
        code=0x020005,
        priority=Priority.HIGH,
        title=Phrase("The firmware cannot run", "El firmware no puede ejecutarse"),
        ended_by="shutdown",
    ),
    EventType(
        "retired-key",
        "At its start, the board found its bundle signed only with a retired key, and went into maintenance.",
        code=0x020008,
        priority=Priority.HIGH,
        title=Phrase("Firmware signed with a retired key", "Firmware firmado con una clave retirada"),
    ),
    EventType(
        "link-down",
        "A maintenance link does not open. It is tried again every 0.5 s.",
        subject="{link}",
        code=0x020006,
        priority=Priority.LOW,
        title=Phrase("Maintenance link down", "Enlace de mantenimiento caído"),
        ended_by="link-up",
    ),
    EventType(
        "link-up",
        "A maintenance link that had failed is open.",
        subject="{link}",
    ),
    EventType(
        "telemetry-down",
        "The broker, or the port for Prometheus, cannot be used.",
        subject="{part}",
        code=0x020007,
        priority=Priority.LOW,
        title=Phrase("Telemetry is down", "Telemetría caída"),
        ended_by="telemetry-up",
    ),
    EventType(
        "telemetry-up",
        "The broker, or the port for Prometheus, works again.",
        subject="{part}",
    ),
    EventType(
        "outputs-forced",
        "The control loop drives the outputs that a tester has forced, so they are not safe.",
    ),
    EventType(
        "force-ended",
        "The forced outputs are set to their safe values again. The event says why.",
    ),
)

CHANGE_EVENTS = (
    EventType(
        "provisioned",
        "The board was given its identity and its keys.",
    ),
    EventType(
        "keys-rotated",
        "A tester replaced the board's keys.",
    ),
    EventType(
        "maintenance-on",
        "A tester put the board in maintenance.",
    ),
    EventType(
        "maintenance-off",
        "A tester returned the board to service.",
    ),
    EventType(
        "flash",
        "A tester sent a bundle, which goes on trial.",
    ),
    EventType(
        "configure",
        "A tester changed the configuration, which goes on trial.",
    ),
    EventType(
        "kept",
        "A bundle or a configuration passed its trial.",
    ),
    EventType(
        "rolled-back",
        "A bundle or a configuration failed its trial, and the board went back to the last one.",
        code=0x020001,
        priority=Priority.MEDIUM,
        title=Phrase("A change was rolled back", "Cambio revertido"),
    ),
    EventType(
        "storage-damaged",
        "A slot, or a copy of the configuration or the identity, failed its checksum.",
        code=0x020002,
        priority=Priority.MEDIUM,
        title=Phrase("Storage is damaged", "Almacenamiento dañado"),
    ),
    EventType(
        "restart",
        "A tester restarted the board.",
    ),
    EventType(
        "command",
        "A tester gave a controller a command. If it is refused, a second event says so.",
    ),
    EventType(
        "force",
        "A tester forced an output. The event holds any statement that its equipment is isolated.",
    ),
    EventType(
        "troubles-cleared",
        "A tester cleared the stored trouble codes.",
    ),
    EventType(
        "change-failed",
        "A change that had been logged was not carried out.",
    ),
)
"""These go in the recorder's ring of changes, where other events cannot push them out."""
