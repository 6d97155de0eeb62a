"""`lineside maintenance`: takes a board out of service, or puts it back."""

from typing import Annotated

import typer

from lineside_tools.commands.reaching import LINK, WAIT_S, Address, Keys, Link, Wait, reach

_DONE = {
    "on": "is in maintenance, with its outputs safe",
    "off": "is in service",
    "restart": "has restarted",
    "clear": "has cleared its stored trouble codes",
}


def maintenance(
    action: Annotated[str, typer.Argument(metavar="on|off|restart|clear")],
    link: Link = LINK,
    address: Address = None,
    keys: Keys = None,
    wait: Wait = WAIT_S,
) -> None:
    """Take a board out of service, or put it back.

    It stays in maintenance through restarts and power cuts. While it is there, `restart` restarts its
    firmware, and `clear` clears its trouble codes.
    """
    import json
    import time

    from lineside_boards.reading import unknown
    from lineside_firmware.maintenance.protocol import RefusedError, Routine
    from lineside_tools.bench.changing import POLL_S, settled
    from lineside_tools.bundles.keys import site_key
    from lineside_tools.terminal import note, say_done

    if action not in _DONE:
        raise unknown("action", action, _DONE)
    key = site_key(keys)
    with reach(link, address, wait) as tester:
        before = settled(tester)
        restarts = action == "restart" or (action == "off" and before["state"] == "rescue")

        def has_restarted() -> bool:
            return restarts and json.loads(tester.read("about"))["tag"] != before["tag"]

        is_restarting = False

        def step() -> None:
            nonlocal is_restarting
            if has_restarted():
                return
            tester.unlock(key)
            if action in ("on", "off"):
                tester.run(Routine.ENTER if action == "on" else Routine.LEAVE)
            else:
                tester.restart() if action == "restart" else tester.clear_troubles()
            if restarts:
                if not is_restarting:
                    note(f"The board is restarting, which may take up to {before['trial_limit_s']:g} s")
                is_restarting = True
                tester.allow(before["trial_limit_s"])
                while not has_restarted():
                    time.sleep(POLL_S)

        tester.persist(step)
        if restarts and action == "off" and settled(tester)["state"] == "rescue":
            raise RefusedError("the board has left maintenance, but its firmware cannot run; it is in rescue")
    say_done(f"{before['type']} {before['serial']} {_DONE[action]}")
