"""The trouble codes in a range: `troubles FIRST LAST`, in hexadecimal."""

from generate.markdown import markdown_table
from lineside_boards.events.known import every_event


def table(first: str, last: str) -> str:
    codes = range(int(first, 16), int(last, 16) + 1)
    alarms = {each.code: each for each in every_event().values() if each.code is not None}
    rows = (
        [
            f"{code:06X}",
            f"`{alarm.name}`",
            str(alarm.priority),
            f"`{alarm.ended_by}`" if alarm.ended_by else "",
            alarm.title.en if alarm.title else "",
        ]
        for code, alarm in sorted(alarms.items())
        if code in codes
    )
    return markdown_table(["Code", "Event", "Priority", "Ended by", "Title in the console"], rows)
