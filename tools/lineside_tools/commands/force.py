"""`lineside force`: drives outputs by hand, for a few seconds."""

from typing import Annotated

import typer

from lineside_tools.commands.reaching import LINK, WAIT_S, Address, Keys, Link, Wait, reach

FOR_S = 3

Seconds = Annotated[
    float, typer.Option("--for", metavar="S", help="How long an output is forced: up to 10 s.")
]
Isolated = Annotated[
    str | None,
    typer.Option(metavar="TEXT", help="Your statement that the equipment is isolated. The board logs it."),
]


def force(
    outputs: Annotated[
        list[str], typer.Argument(metavar="PORT[=VALUE]...", help="With no value, it leaves its safe one.")
    ],
    seconds: Seconds = FOR_S,
    isolated: Isolated = None,
    link: Link = LINK,
    address: Address = None,
    keys: Keys = None,
    wait: Wait = WAIT_S,
) -> None:
    """Drive outputs for a few seconds, on a board that is in maintenance.

    It needs the site key, and the board logs it. A vital output or a heartbeat also needs --isolated.
    Ctrl-C or a lost cable releases the outputs.
    """
    from lineside_firmware.maintenance.io_control import in_words
    from lineside_firmware.maintenance.protocol import RefusedError
    from lineside_tools.bench import forcing
    from lineside_tools.bench.changing import settled
    from lineside_tools.bundles.keys import site_key
    from lineside_tools.commands.interrupts import ending_in_order
    from lineside_tools.terminal import note, say_done, say_finding

    terms, key = forcing.checked_terms(seconds, isolated), site_key(keys)
    with ending_in_order(), reach(link, address, wait) as tester:
        settled(tester)
        wiring = forcing.read_wiring(tester)
        values = forcing.parse_outputs(outputs, wiring)
        if isolated is None and (vital := [name for name in values if wiring[name].needs_isolation]):
            advice = 'isolate the equipment, and then say so with --isolated "TEXT"'
            raise RefusedError(f"these outputs are vital: {', '.join(vital)}; {advice}")
        for name in values:
            for permission in (each for each in wiring[name].permissions if each not in values):
                note(f"warning: {name} acts only while {permission} runs, which is not being forced")
        read_backs = forcing.force(
            tester,
            key,
            wiring,
            values,
            terms,
            lambda: say_done(f"Forcing {in_words(values)} for {seconds:g} s"),
        )
        say_done(f"Released {', '.join(values)}")
        at_rest = {name: forcing.read_back_at_rest(tester, wiring, wiring[name]) for name in read_backs}

    def judge(name: str, ordered: float, found: float | None, when: str) -> bool:
        agrees = forcing.reads_back_as(wiring[name], ordered, found)
        shown = "nothing valid" if found is None else f"{found:g}"
        say_finding("ok" if agrees else "failed", f"{name} read back {shown} {when}")
        return agrees

    verdicts = []
    for name, found in read_backs.items():
        verdicts.append(judge(name, values[name], found, "while it was forced"))
        verdicts.append(judge(name, wiring[name].safe, at_rest[name], "once it was released"))
    raise typer.Exit(0 if all(verdicts) else 1)
