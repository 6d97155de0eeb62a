"""`lineside plan band`: the frequencies of a Tren-Tierra band."""

from pathlib import Path
from typing import Annotated, Any

import typer


def band(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A band file, in TOML.")] = None,
    posts: Annotated[
        int | None, typer.Option(metavar="N", help="In place of a file: so many posts, evenly spaced.")
    ] = None,
    spacing_km: Annotated[
        float | None, typer.Option(metavar="KM", help="With --posts.  [default: 8]")
    ] = None,
    cable: Annotated[
        str | None,
        typer.Option(metavar="unloaded|loaded", help="Where a post does not say.  [default: unloaded]"),
    ] = None,
    overreach: Annotated[
        list[str] | None,
        typer.Option(metavar="A:B", help="Two posts with under 12 dB between them. Repeat it."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the plan as JSON.")] = False,
) -> None:
    """Assign or check a Tren-Tierra band's frequencies, isofrequency groups and delay units."""
    import json
    import re
    from contextlib import nullcontext

    from lineside_boards.reading import InputError, validate
    from lineside_boards.reading.errors import located, quoted
    from lineside_firmware.tren_tierra.messages import MAX_POSTS
    from lineside_tools.systems.tren_tierra.planner.plan import plan_band
    from lineside_tools.systems.tren_tierra.planner.survey import Survey, read_survey

    if (file is None) == (posts is None) or (file is not None and spacing_km is not None):
        raise InputError("give a band file, or else --posts and perhaps --spacing-km")
    if posts is not None and not 1 <= posts <= MAX_POSTS:
        raise InputError(f"--posts is {posts}; allowed: from 1 up to {MAX_POSTS}")
    if spacing_km is not None and not 0 < spacing_km * (posts or 1) <= 2000:
        raise InputError(f"--spacing-km is {spacing_km:g}; allowed: above 0, for a band of up to 2000 km")
    added = []
    for text in overreach or ():
        if not (pair := re.fullmatch(r"\s*([0-9]{1,3})\s*[:,-]\s*([0-9]{1,3})\s*", text)):
            raise InputError(f"--overreach is {quoted(text)}; allowed: two posts, such as 1:4")
        added.append({"posts": [int(pair[1]), int(pair[2])]})

    with located(file) if file else nullcontext():
        even = [{"km": round(number * (spacing_km or 8), 6)} for number in range(1, (posts or 0) + 1)]
        keys: dict[str, Any] = read_survey(file) if file else {"post": even}
        if isinstance(known := keys.get("overreach", []), list):
            keys["overreach"] = known + added
        plan = plan_band(validate(Survey, keys | ({} if cable is None else {"cable": cable})))
    if as_json:
        print(json.dumps(plan, indent=2))
    else:
        _show(plan)
    raise typer.Exit(not plan["passed"])


def _show(plan: dict[str, Any]) -> None:
    from lineside_tools.systems.tren_tierra.planner.rules import listed
    from lineside_tools.terminal import aligned, say, say_finding

    rows = [("post", "name", "km", "frequency", "transceiver", "delay unit")]
    rows += (
        (
            post["post"],
            post["name"],
            f"{post['km']:g}",
            f"f{post['frequency']} {post['frequency_mhz']:.3f} MHz" if post["frequency"] else "",
            "high stability" if post["high_stability"] else "normal",
            "" if post["delay_us"] is None else f"{post['delay_us']:.0f} us",
        )
        for post in plan["posts"]
    )
    if all(post["frequency"] for post in plan["posts"]):
        named = any(post["name"] for post in plan["posts"])
        for line in aligned(row if named else (row[0], *row[2:]) for row in rows):
            say(line)
        say()
    for group in plan["groups"]:
        say(f"Isofrequency on f{group['frequency']}: {listed(group['posts'])} ({group['kind']})")
    for problem in plan["problems"]:
        say_finding("failed", problem)
    if plan["passed"]:
        say(f"The frequencies {'given' if plan['mode'] == 'checked' else 'assigned'} meet every rule.")
