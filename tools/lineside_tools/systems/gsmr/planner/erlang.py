"""`lineside plan erlang`: the Erlang B calculator."""

from typing import Annotated

import typer

MAX_CHANNELS = 100_000


def erlang(
    traffic: Annotated[str | None, typer.Option(metavar="E", help="The traffic offered, in erlangs.")] = None,
    blocking: Annotated[
        str | None, typer.Option(metavar="P", help="The share of calls that may be lost, as 0.01 or 1%.")
    ] = None,
    channels: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=MAX_CHANNELS, help="The number of channels.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Erlang B: give two of traffic, blocking and channels, and get the third."""
    import json

    from lineside_boards.reading import InputError
    from lineside_hil.systems.gsmr.planning import erlang as b
    from lineside_tools.terminal import aligned, say

    traffic_e, lost = _number("--traffic", traffic), _number("--blocking", blocking, "%")
    if traffic_e is not None and not 0 < traffic_e <= MAX_CHANNELS:
        raise InputError(f"--traffic is {traffic}; allowed: above 0, up to {MAX_CHANNELS}")
    if lost is not None and not 1e-12 <= lost < 1:
        raise InputError(
            f"--blocking is {blocking}; allowed: from 1e-12 and below 1. One per cent is 0.01, or 1%"
        )
    match traffic_e, lost, channels:
        case float(), float(), None:
            channels = b.channels_for(traffic_e, lost)
        case None, float(), int():
            traffic_e = b.traffic_for(channels, lost)
        case float(), None, int():
            pass
        case _:
            raise InputError("give two of --traffic, --blocking and --channels")
    assert traffic_e is not None
    assert channels is not None
    lost, transceivers = b.blocking(traffic_e, channels), b.transceivers_for(channels)
    if as_json:
        figures = {"traffic_e": float(f"{traffic_e:.10g}"), "blocking": float(f"{lost:.10g}")}
        print(
            json.dumps({"channels": channels, **figures, "transceivers": transceivers, "spares": 1}, indent=2)
        )
        return
    rows = {"channels": channels, "traffic": f"{traffic_e:.6g} E", "blocking": f"{100 * lost:.4g} %"}
    for text in aligned([*rows.items(), ("transceivers", f"{transceivers}+1")]):
        say(text)


def _number(option: str, text: str | None, per_cent: str = "") -> float | None:
    """Read an option's number, with a decimal point or comma. `1,220` could be either, and is refused."""
    from lineside_boards.reading.numbers import parse_number

    if text is None:
        return None
    digits = text.strip().removesuffix(per_cent).strip()
    return float(parse_number(option, digits) / (1 if digits == text.strip() else 100))
