"""The operator's commands for calls and messages (TT-40, TT-42)."""

from collections.abc import Iterator

from lineside_firmware.tren_tierra import service
from lineside_firmware.tren_tierra.centre.calls import Calls
from lineside_firmware.tren_tierra.centre.desk import described
from lineside_firmware.tren_tierra.centre.settings import Use
from lineside_firmware.tren_tierra.messages import Op, Short
from lineside_firmware.tren_tierra.service import Down, Service

CODES = {service.word(code): code for code in (*service.ORDERS, Down.LOUDSPEAKER, Down.TEST)}
USAGE = {
    "calls": "calls BAND",
    "call": "call BAND TRAIN",
    "answer": "answer BAND",
    "general": "general BAND",
    "end": "end BAND [TRAIN]",
    "send": f"send BAND TRAIN {'|'.join(CODES)}",
    "text": "text BAND TRAIN TEXT",
    "repeater": "repeater BAND POST on|off",
}


def obey(calls: Calls, line: str, posts: int) -> Iterator[str]:
    """The line is one of `USAGE`, for this band."""
    verb, _, *words = line.lower().split()
    match verb, words:
        case ("call" | "end" | "send" | "text", [train, *_]) if not service.is_train_number(train):
            yield f"error: found the train {train}; allowed: six digits, with leading zeros"
        case ("calls", []):
            yield f"channel: {calls.use}" + f" with {calls.partner}" * bool(calls.partner)
            yield from calls.desk.lines()
            yield from (f"to send: {described(job.message)}" for job in calls.outgoing.jobs)
        case ("call" | "answer" | "general" | "end", _) if calls.use is Use.EMERGENCY:
            yield "error: an emergency has the channel, and only its train can end it"
        case ("call" | "answer", _) if calls.use is not Use.NONE:
            yield "error: end this call first"
        case ("call", [train]):
            yield _submitted(calls, Service(train, Down.SPEECH))
        case ("answer", []) if calls.desk.waiting:
            yield _submitted(calls, Service(next(iter(calls.desk.waiting)), Down.SPEECH))
        case ("answer", []):
            yield "error: no train is waiting"
        case ("general", []) if any(job.is_stop for job in calls.outgoing.jobs):
            yield "error: an emergency stop is still being sent"
        case ("general", []):
            calls.call_all()
        case ("end", [train]) if train != calls.partner:
            calls.desk.waiting.pop(train, None)
            yield _submitted(calls, Service(train, Down.IDLE))
        case ("end", [] | [_]):
            calls.end("the operator hung up")
            yield "the channel is released"
        case ("send", [train, name]) if name in CODES:
            yield _submitted(calls, Service(train, CODES[name]))
        case ("text", [train, _, *_]):
            text = line.split(maxsplit=3)[3]
            problem = service.text_problem(text)
            yield f"error: {problem}" if problem else _submitted(calls, Service(train, Down.TEXT, text))
        case ("repeater", [post, "on" | "off" as state]):
            if post.isascii() and post.isdecimal() and 1 <= int(post) <= posts:
                yield _submitted(
                    calls, Short(Op.REPEATER_ON if state == "on" else Op.REPEATER_OFF, int(post))
                )
            else:
                yield f"error: no post {post}; the band has posts 1 to {posts}"
        case _:
            yield f"error: the form is {USAGE[verb]}"


def _submitted(calls: Calls, message: Service | Short) -> str:
    return (
        f"sending: {described(message)}" if calls.submit(message) else "error: too much is waiting to be sent"
    )
