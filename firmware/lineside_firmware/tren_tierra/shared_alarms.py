"""The declarations of the alarms that more than one kind of controller raises."""

from lineside_firmware.runtime import Phrase, Priority, alarm
from lineside_firmware.runtime.events import EventMark

EMERGENCY = alarm(
    "emergency", code=None, priority=Priority.HIGH, title=Phrase("EMERGENCY call", "Llamada de EMERGENCIA")
)
NO_NUMBER = alarm(
    "no-number",
    code=0x100002,
    priority=Priority.MEDIUM,
    title=Phrase("The post has no number", "Puesto sin número"),
)


def post_alarm(subject: str) -> EventMark:
    """Declare the alarm of a fixed post. The post itself raises it, and so does the centre."""
    return alarm(
        "alarm",
        code=0x100001,
        priority=Priority.MEDIUM,
        title=Phrase("Post alarm", "Alarma de puesto"),
        subject=subject,
        ended_by="alarm-cleared",
    )
