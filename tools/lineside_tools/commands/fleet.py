"""`lineside fleet`: every board of a sheet of sites."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from lineside_tools.commands.reaching import WAIT_S, Json, Keys, Wait, check_wait
from lineside_tools.commands.rotate_keys import NewKeys, SignedBundles

if TYPE_CHECKING:
    from lineside_tools.fleet.changes import Change
    from lineside_tools.fleet.results import Entry
    from lineside_tools.fleet.sites import Site
    from lineside_tools.fleet.visiting import Visitor

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Work on every board of a sheet. Its columns are name and link, and perhaps address and settings.",
)

AT_ONCE, WATCH_S = 4, 2

Sites = Annotated[
    Path, typer.Argument(metavar="SITES", help="A CSV or .xlsx file, with a row for each board.")
]
Only = Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this site. It may be repeated.")]
Csv = Annotated[
    Path | None, typer.Option("--csv", metavar="F.csv", help="Also write the table to this file.")
]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FOLDER", help="The default has today's date.")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show what would change, and change nothing.")]
TakeOut = Annotated[
    bool, typer.Option("--take-out-of-service", help="Allow boards that are in service to be taken out.")
]
AtOnce = Annotated[int, typer.Option(metavar="N", min=1, max=64, help="How many boards to change at once.")]
Watch = Annotated[
    float, typer.Option(metavar="S", help="How long a board must run once it is back in service.")
]


@app.command()
def status(
    sites: Sites,
    only: Only = None,
    keys: Keys = None,
    wait: Wait = WAIT_S,
    csv: Csv = None,
    as_json: Json = False,
) -> None:
    """List each board's version, state and alarms. With --keys, also say whether it has that site key."""
    from lineside_tools.fleet.visiting import judge_state

    run = _Run("status", sites, only, wait, csv, as_json)
    run.visitor(keys, is_needed=False).visit_all("reading", entries := run.entries(), judge_state)
    run.finish(entries)


@app.command()
def flash(
    file: Annotated[Path, typer.Argument(metavar="BUNDLE", help="From lineside bundle build.")],
    sites: Sites,
    only: Only = None,
    dry_run: DryRun = False,
    take_out: TakeOut = False,
    downgrade: Annotated[bool, typer.Option("--downgrade", help="Allow an older version.")] = False,
    at_once: AtOnce = AT_ONCE,
    watch: Watch = WATCH_S,
    keys: Keys = None,
    wait: Wait = WAIT_S,
    csv: Csv = None,
    as_json: Json = False,
) -> None:
    """Flash each board of the bundle's type, and leave it in the state that it was in.

    One board goes first, and the rollout stops at the first rollback. If it is interrupted, run it again.
    """
    from lineside_tools.bundles import building
    from lineside_tools.fleet.changes import Flash

    change = Flash(building.read(file), downgrade)
    _Run("flash", sites, only, wait, csv, as_json).roll_out(change, keys, dry_run, take_out, at_once, watch)


@app.command()
def config(
    sites: Sites,
    only: Only = None,
    dry_run: DryRun = False,
    take_out: TakeOut = False,
    at_once: AtOnce = AT_ONCE,
    watch: Watch = WATCH_S,
    keys: Keys = None,
    wait: Wait = WAIT_S,
    csv: Csv = None,
    as_json: Json = False,
) -> None:
    """Give each board the settings in its row, as a rollout. An empty cell changes nothing."""
    from lineside_boards.reading import InputError
    from lineside_tools.fleet.changes import Configure

    run = _Run("config", sites, only, wait, csv, as_json)
    if not any(site.settings for site in run.sheet):
        raise InputError(f"{sites}: has no settings; head a column with a key that lineside config get lists")
    run.roll_out(Configure(), keys, dry_run, take_out, at_once, watch)


@app.command()
def maintenance(
    action: Annotated[str, typer.Argument(metavar="on|off")],
    sites: Sites,
    only: Only = None,
    dry_run: DryRun = False,
    take_out: TakeOut = False,
    at_once: AtOnce = AT_ONCE,
    watch: Watch = WATCH_S,
    keys: Keys = None,
    wait: Wait = WAIT_S,
    csv: Csv = None,
    as_json: Json = False,
) -> None:
    """Take each board out of service, or put each in service."""
    from lineside_boards.reading import unknown
    from lineside_tools.fleet import changes

    actions = {"on": changes.TakeOut(), "off": changes.PutInService(watch)}
    if action not in actions:
        raise unknown("action", action, actions)
    run = _Run(f"maintenance {action}", sites, only, wait, csv, as_json)
    run.roll_out(actions[action], keys, dry_run, take_out, at_once, watch)


@app.command()
def rotate_keys(
    new_keys: NewKeys,
    sites: Sites,
    bundles: SignedBundles = None,
    only: Only = None,
    dry_run: DryRun = False,
    at_once: AtOnce = AT_ONCE,
    keys: Keys = None,
    wait: Wait = WAIT_S,
    csv: Csv = None,
    as_json: Json = False,
) -> None:
    """Replace each board's keys, and take none out of service. --keys names the old ones."""
    from lineside_tools.bench.rotating import KeyChange
    from lineside_tools.fleet.changes import RotateKeys

    change = RotateKeys(KeyChange.read(keys, new_keys, bundles or ()))
    # The table says which boards have the new key.
    _Run("rotate-keys", sites, only, wait, csv, as_json).roll_out(
        change, new_keys, dry_run, False, at_once, 0
    )


@app.command()
def backup(
    sites: Sites,
    output: Output = None,
    only: Only = None,
    wait: Wait = WAIT_S,
    csv: Csv = None,
    as_json: Json = False,
) -> None:
    """Save each board's settings as NAME.json, for lineside config restore."""
    from lineside_tools.fleet.records import Folder

    run = _Run("backup", sites, only, wait, csv, as_json)
    folder = Folder(output or _dated("backup"), run.sheet)
    run.visitor(None, is_needed=False).visit_all("saving", entries := run.entries(), folder.back_up)
    run.finish(entries)


@app.command()
def selftest(
    sites: Sites,
    output: Output = None,
    by: Annotated[str | None, typer.Option(metavar="NAME", help="The technician, for the records.")] = None,
    only: Only = None,
    wait: Wait = WAIT_S,
    csv: Csv = None,
    as_json: Json = False,
) -> None:
    """Test each board, and write its commissioning record as NAME.html and NAME.json."""
    from functools import partial

    from lineside_boards.client.tester import whoami
    from lineside_tools.fleet.records import Folder

    run = _Run("selftest", sites, only, wait, csv, as_json)
    test = partial(Folder(output or _dated("commissioning"), run.sheet).self_test, by=by or whoami())
    run.visitor(None, is_needed=False).visit_all("testing", entries := run.entries(), test)
    run.finish(entries)


def _dated(name: str) -> Path:
    from datetime import datetime

    return Path(f"{name}-{datetime.now().astimezone():%Y-%m-%dT%H%M%S}")


class _Run:
    """What the commands share: the sheet at their start, and the table at their end."""

    def __init__(
        self,
        command: str,
        path: Path,
        only: Sequence[str] | None,
        wait_s: float,
        csv: Path | None,
        as_json: bool,
    ) -> None:
        from lineside_boards import files
        from lineside_boards.reading import InputError
        from lineside_tools.fleet import sites

        check_wait(wait_s)
        self.sheet: list[Site] = sites.read_sites(path)
        self._wanted = sites.chosen(self.sheet, only or ())
        if csv is not None:
            files.check_writable(csv)
            if csv.resolve() == path.resolve():
                raise InputError(f"--csv {csv}: is the sheet of sites, which the table would overwrite")
        self._command, self._wait_s, self._csv, self._as_json = command, wait_s, csv, as_json

    def entries(self) -> "list[Entry]":
        from lineside_tools.fleet.results import Entry

        return [Entry(site) for site in self._wanted]

    def visitor(self, keys: Path | None, is_needed: bool) -> "Visitor":
        from lineside_tools.bundles.keys import site_key
        from lineside_tools.fleet.visiting import Visitor

        return Visitor(self._wait_s, site_key(keys) if keys or is_needed else None)

    def roll_out(
        self, change: "Change", keys: Path | None, dry_run: bool, take_out: bool, at_once: int, watch_s: float
    ) -> NoReturn:
        from lineside_boards.reading import InputError
        from lineside_tools.fleet.results import Result
        from lineside_tools.fleet.rollout import Options, Rollout

        if not 0 <= watch_s <= 3600:
            raise InputError(f"--watch is {watch_s:g}; allowed: seconds from 0 up to 3600")
        options = Options(dry_run=dry_run, may_take_out=take_out, at_once=at_once, watch_s=watch_s)
        rollout = Rollout(change, self.visitor(keys, is_needed=not dry_run), options)
        entries = rollout.run(self._wanted, self.sheet)
        if all(entry.result is Result.SKIPPED for entry in entries):
            for entry in entries:
                entry.end(Result.REFUSED, entry.detail)
        self.finish(entries, rollout.was_interrupted)

    def finish(self, entries: "Sequence[Entry]", was_interrupted: bool = False) -> NoReturn:
        import sys

        from lineside_boards import files
        from lineside_tools.fleet import results
        from lineside_tools.terminal import note

        if self._as_json:
            results.write_json(self._command, entries, sys.stdout)
        else:
            results.print_table(entries)
        if self._csv is not None:
            with files.writing(self._csv) as file:
                results.write_csv(entries, file)
            note(f"Wrote {self._csv}")
        if was_interrupted:
            raise KeyboardInterrupt
        raise typer.Exit(0 if results.all_good(entries) else 1)
