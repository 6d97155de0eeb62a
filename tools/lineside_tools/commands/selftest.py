"""`lineside selftest`: tests a board, and writes its commissioning record."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lineside_tools.commands.force import FOR_S, Isolated, Seconds
from lineside_tools.commands.reaching import LINK, WAIT_S, Address, Json, Keys, Link, Wait, reach

if TYPE_CHECKING:
    from lineside_boards.client.tester import Tester
    from lineside_tools.bench.guided import GuidedTest
    from lineside_tools.bench.guided_steps import Step

PATIENCE_S = 30

Record = dict[str, Any]


def selftest(
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="F.html|F.json", help="The default has the serial and the date."
        ),
    ] = None,
    by: Annotated[str | None, typer.Option(metavar="NAME", help="The technician, for the record.")] = None,
    guided: Annotated[
        bool,
        typer.Option("--guided", help="Also walk through the wiring. It needs the key, and maintenance."),
    ] = False,
    isolated: Isolated = None,
    seconds: Seconds = FOR_S,
    patience: Annotated[
        float, typer.Option(metavar="S", help="How long --guided waits for an input to change.")
    ] = PATIENCE_S,
    link: Link = LINK,
    address: Address = None,
    keys: Keys = None,
    wait: Wait = WAIT_S,
    as_json: Json = False,
) -> None:
    """Test a board, and write its commissioning record. Without --guided, it changes nothing."""
    import re
    import sys

    from lineside_boards import files
    from lineside_boards.client.tester import whoami
    from lineside_boards.reading import InputError
    from lineside_tools.bench import commissioning, display, forcing
    from lineside_tools.bench.guided import GuidedTest
    from lineside_tools.bundles.keys import site_key
    from lineside_tools.terminal import note, say, say_finding

    writers = {".html": commissioning.write_html, ".json": commissioning.write_json}
    if output is not None:
        if output.suffix.lower() not in writers:
            raise InputError(f"{output}: a record's name must end in .html or .json")
        files.check_writable(output)
    if not guided and (isolated, seconds, patience) != (None, FOR_S, PATIENCE_S):
        raise InputError("--isolated, --for and --patience need --guided")
    if not 0.1 <= patience <= 3600:
        raise InputError(f"--patience is {patience:g}; allowed: seconds from 0.1 up to 3600")
    terms, key = forcing.checked_terms(seconds, isolated), site_key(keys) if guided else b""

    with reach(link, address, wait) as tester:
        record = commissioning.take(tester, by or whoami())
        stem = re.sub(r"[^\w-]", "-", f"{record['about']['serial']}-{record['date'][:19].replace(':', '')}")
        path = output or Path(f"commissioning-{stem}.html")

        def save(record: Record) -> None:
            with files.writing(path) as file:
                writers[path.suffix.lower()](record, file)

        if guided:
            record = _guide(tester, key, GuidedTest(tester, key, terms, patience), record, save, path)
    save(record)
    if as_json:
        commissioning.write_json(record, sys.stdout)
    else:
        for check in record["checks"]:
            say_finding(check["status"], f"{check['name']}: {check['detail']}")
        say()
        say(f"{display.title(record['about'])}: {'passed' if record['passed'] else 'FAILED'}", "bold")
    note(f"Wrote {path}")
    raise typer.Exit(0 if record["passed"] else 1)


def _guide(
    tester: "Tester",
    key: bytes,
    test: "GuidedTest",
    first: Record,
    save: Callable[[Record], None],
    path: Path,
) -> Record:
    """Walk through the wiring, and return the record. It is saved after each step, so a kill loses none."""
    from lineside_boards.reading import InputError
    from lineside_firmware.maintenance.protocol import RefusedError
    from lineside_tools.bench import commissioning
    from lineside_tools.commands.interrupts import ending_in_order
    from lineside_tools.terminal import note

    def save_so_far() -> Record:
        save(record := commissioning.with_guided(first, test.as_json()))
        return record

    def after_step(step: "Step") -> None:
        save_so_far()
        note(f"{step.status}: {'; '.join([step.detail, *map(str, step.measurements)])}")

    if (state := first["about"]["state"]) != "maintenance":
        raise RefusedError(f"--guided needs a board in maintenance, and its state is {state}")
    tester.persist(lambda: tester.unlock(key))  # A wrong key is better found now than after the last meter.
    tester.lock()
    save_so_far()
    try:
        with ending_in_order():
            test.walk(after_step)
            # The walk may have woken an input, or raised a read-back's alarm.
            last = commissioning.take(tester, first["by"])
    except EOFError:
        test.stopped_by = "the answers ended"
        return save_so_far()
    except (KeyboardInterrupt, RefusedError, InputError) as error:
        tester.lock()
        test.stopped_by = "it was interrupted" if isinstance(error, KeyboardInterrupt) else str(error)
        save_so_far()
        note(f"Wrote {path}, with the steps that were done")
        raise
    is_same = all(first["about"][name] == last["about"][name] for name in ("bundle_sha256", "config_sha256"))
    test.stopped_by = "" if is_same else "the board's firmware or configuration changed meanwhile"
    return commissioning.with_guided(last, test.as_json())
