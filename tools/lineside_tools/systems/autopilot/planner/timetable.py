"""`lineside plan timetable`: round trips, and a line's running times."""

from typing import Annotated, Any

import typer


def _time(what: str) -> Any:
    return typer.Option(metavar="MM:SS", help=what)


def timetable(
    run1: Annotated[str | None, _time("DC1, the run on track 1.")] = None,
    run2: Annotated[str | None, _time("DC2, the run on track 2.")] = None,
    stay_a: Annotated[str | None, _time("PMA, the stay at terminal A.")] = None,
    stay_b: Annotated[str | None, _time("PMB, the stay at terminal B.")] = None,
    manoeuvre_a: Annotated[
        str | None, typer.Option(metavar="V|O", help="At terminal A. It sets the least stay.")
    ] = None,
    manoeuvre_b: Annotated[str | None, typer.Option(metavar="V|O", help="At terminal B.")] = None,
    minimum: Annotated[str | None, _time("DT, the minimum round trip.")] = None,
    slack: Annotated[str | None, _time("TMV, the slack in a round trip.")] = None,
    round_trip: Annotated[str | None, _time("DR, the real round trip.")] = None,
    trains: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1000, help="NT, the trains in service.")
    ] = None,
    headway: Annotated[str | None, _time("I, the time from one train to the next.")] = None,
    line: Annotated[
        str | None, typer.Option(metavar="LINE", help="Give its times at each station. Its run is DC1.")
    ] = None,
    profile: Annotated[
        str | None, typer.Option(metavar="A|B|C", help="The line's running profile. [default: A]")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with times in seconds.")] = False,
) -> None:
    """Solve a round trip, or give a line's running times.

    DT = DC1 + DC2 + PMA + PMB, and DR = DT + TMV = NT x I. Give any of them, as 42:15 or 42'15", and
    all that follow are worked out.
    """
    from lineside_boards.reading import InputError, unknown
    from lineside_boards.reading.errors import located
    from lineside_hil.systems.autopilot.planning import timetable as sums
    from lineside_hil.systems.autopilot.planning.plan import load_plan

    times = {"run1": run1, "run2": run2, "stay_a": stay_a, "stay_b": stay_b}
    times |= {"minimum": minimum, "slack": slack, "round_trip": round_trip, "headway": headway}
    given = {} if trains is None else {"trains": trains}
    for name, text in times.items():
        if text is not None:
            with located(f"--{name.replace('_', '-')}"):
                given[name] = sums.parse_time(text)
    least_s = {}
    for stay, manoeuvre in (("stay_a", manoeuvre_a), ("stay_b", manoeuvre_b)):
        kind = (manoeuvre or "O").upper().replace("0", "O")
        if kind not in sums.LEAST_STAY_S:
            raise unknown("manoeuvre", manoeuvre, sums.LEAST_STAY_S)
        least_s[stay] = kind, sums.LEAST_STAY_S[kind]
    if line is None and profile is not None:
        raise InputError("--profile needs --line")
    if (profile := (profile or "A").upper()) not in sums.PROFILE_HZ:
        raise unknown("profile", profile, sums.PROFILE_HZ)
    calls = [] if line is None else sums.running_profile(load_plan(line), profile)
    if calls and given.setdefault("run1", calls[-1].arrives_s) != calls[-1].arrives_s:
        raise InputError(f"--run1 is {run1}, but profile {profile} takes {sums.clock(calls[-1].arrives_s)}")

    known = sums.solve(given)
    for stay, manoeuvre in (("stay_a", manoeuvre_a), ("stay_b", manoeuvre_b)):
        if manoeuvre and stay not in known:
            known = sums.solve(given := given | {stay: least_s[stay][1]})
    for stay, (kind, seconds) in least_s.items():
        if known.get(stay, seconds) < seconds:
            allowed = f"from {sums.clock(seconds)}, with manoeuvre {kind}"
            raise InputError(f"the {sums.LABELS[stay]} is {sums.clock(known[stay])}; allowed: {allowed}")
    if not calls and len(known) < 3:
        raise InputError(
            "nothing follows from that; give, for example, --trains 26 --headway 2:25. See --help"
        )
    _report(known, set(given), calls, profile, as_json)


def _report(known: dict[str, Any], given: set[str], calls: Any, profile: str, as_json: bool) -> None:
    import json
    import math

    from lineside_hil.systems.autopilot.planning.overlap import CAPACITY
    from lineside_hil.systems.autopilot.planning.timetable import LABELS, TOLERANCE_S, clock
    from lineside_tools.terminal import aligned, note, say

    if (trains := known.get("trains", 1)) != (whole := math.ceil(trains)):
        longer = clock(whole * known["headway"])
        note(f"That is not a whole number of trains. {whole} would need a round trip of {longer}.")
    result: dict[str, Any] = {
        name if name == "trains" else f"{name}_s": int(value)
        if value.denominator == 1
        else round(float(value), 2)
        for name, value in known.items()
    }
    if "headway" in known:
        result["passengers_per_hour"] = int(CAPACITY * 3600 / known["headway"])
    if as_json:
        stations = [call._asdict() for call in calls]
        print(
            json.dumps(
                result
                | ({"profile": profile, "tolerance_s": TOLERANCE_S, "stations": stations} if calls else {}),
                indent=2,
            )
        )
        return
    if calls:
        say(f"Profile {profile}, with a tolerance of {TOLERANCE_S} s either way", "bold")
        rows = [
            (name, clock(arrives_s) if arrives_s else "", "" if departs_s is None else clock(departs_s))
            for name, arrives_s, departs_s in calls
        ]
        print(*aligned([("station", "arrives", "departs"), *rows]), "", sep="\n")
    rows = [
        (
            LABELS[name],
            str(result[name]) if name == "trains" else clock(value),
            "" if name in given else "solved",
        )
        for name, value in known.items()
    ]
    if "headway" in known:
        rows.append(("passengers an hour, each way", str(result["passengers_per_hour"]), ""))
    print(*aligned(rows), sep="\n")
