"""`lineside config`: a board's own board file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lineside_tools.commands.reaching import LINK, WAIT_S, Address, Json, Keys, Link, Wait, reach

if TYPE_CHECKING:
    from lineside_boards.client.tester import Tester

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Read and change a board's configuration. A change needs the site key, and maintenance.",
)


@app.command()
def get(
    key: Annotated[str, typer.Argument(metavar="[KEY]", help="A dotted key, or the start of some.")] = "",
    link: Link = LINK,
    address: Address = None,
    wait: Wait = WAIT_S,
    as_json: Json = False,
) -> None:
    """Print settings, with those that are at their defaults."""
    import json

    from lineside_boards.maintenance.settings import shown
    from lineside_boards.reading import unknown
    from lineside_tools.terminal import say

    with reach(link, address, wait) as tester:
        settings = tester.fetch("settings")
    found = {name: value for name, value in settings.items() if not key or f"{name}.".startswith(f"{key}.")}
    if not found:
        raise unknown("key", key, sorted(settings, key=lambda name: name.split(".")[0] != key.split(".")[0]))
    if as_json:
        print(json.dumps(found, indent=2))
    for name, value in found.items() if not as_json else ():
        say(shown(value) if name == key else f"{name} = {shown(value)}")


@app.command("set", context_settings={"ignore_unknown_options": True})
def set_(
    settings: Annotated[list[str], typer.Argument(metavar="KEY=VALUE...", help="All change together.")],
    link: Link = LINK,
    address: Address = None,
    keys: Keys = None,
    wait: Wait = WAIT_S,
) -> None:
    """Change settings. The board checks them, and restarts with them on trial."""
    from lineside_boards.maintenance.settings import edit
    from lineside_boards.reading.toml import parse_setting
    from lineside_tools.bundles.keys import site_key

    if len(settings) == 2 and "=" not in settings[0]:
        settings = ["=".join(settings)]
    changes, key = list(map(parse_setting, settings)), site_key(keys)
    with reach(link, address, wait) as tester:
        _apply(tester, key, old := _current(tester), edit(old, changes))


@app.command()
def unset(
    names: Annotated[list[str], typer.Argument(metavar="KEY...")],
    link: Link = LINK,
    address: Address = None,
    keys: Keys = None,
    wait: Wait = WAIT_S,
) -> None:
    """Remove settings, so that their defaults hold, or whole tables."""
    from lineside_boards.maintenance.settings import differences, edit
    from lineside_boards.reading import InputError
    from lineside_tools.bundles.keys import site_key

    key = site_key(keys)
    with reach(link, address, wait) as tester:
        old = _current(tester)
        for name in names:
            if not differences(old, edit(old, [(tuple(name.split(".")), None)])):
                raise InputError(f"{name} is not set in the board's file")
        _apply(tester, key, old, edit(old, [(tuple(name.split(".")), None) for name in names]))


@app.command()
def diff(
    file: Annotated[
        str | None, typer.Argument(metavar="[BOARD]", help="A board file or a shipped name.")
    ] = None,
    link: Link = LINK,
    address: Address = None,
    wait: Wait = WAIT_S,
    as_json: Json = False,
) -> None:
    """Show what importing a file would change, and exit with 1 if anything would.

    With no file, show what has been changed on the board since its bundle.
    """
    import json

    from lineside_boards.maintenance.settings import differences
    from lineside_tools.terminal import note, say

    text = _read(file) if file else None
    with reach(link, address, wait) as tester:
        config = tester.text("config")
        changes = (
            differences(tester.text("bundled-config"), config) if text is None else differences(config, text)
        )
    if as_json:
        listed = [change._asdict() | {"key": ".".join(change.key)} for change in changes]
        print(json.dumps(listed, indent=2, default=str))
    elif not changes:
        note("No setting differs")
    for change in changes if not as_json else ():
        say(str(change))
    raise typer.Exit(1 if changes and file else 0)


@app.command()
def export(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="The default is stdout.")] = None,
    link: Link = LINK,
    address: Address = None,
    wait: Wait = WAIT_S,
) -> None:
    """Write out the board file that a board runs, with its comments."""
    import sys

    from lineside_boards import files
    from lineside_tools.terminal import note, say

    if file is not None:
        files.check_writable(file)
    with reach(link, address, wait) as tester:
        text = tester.text("config")
    if file is not None:
        files.write(file, text.encode())
        note(f"Wrote {file}")
    elif sys.stdout.isatty():
        for line in text.removesuffix("\n").split("\n"):
            say(line.replace("\t", " "))
    else:
        sys.stdout.write(text)


@app.command("import")
def import_(
    file: Annotated[str, typer.Argument(metavar="BOARD", help="A board file or a shipped name.")],
    link: Link = LINK,
    address: Address = None,
    keys: Keys = None,
    wait: Wait = WAIT_S,
) -> None:
    """Replace a board's whole configuration."""
    from lineside_tools.bundles.keys import site_key

    text, key = _read(file), site_key(keys)
    with reach(link, address, wait) as tester:
        _apply(tester, key, _current(tester), text)


@app.command(context_settings={"ignore_unknown_options": True})
def calibrate(
    port: Annotated[str, typer.Argument(metavar="PORT", help="An analogue input, or an audio level.")],
    points: Annotated[
        list[str] | None,
        typer.Argument(metavar="[TRUE=SHOWN TRUE=SHOWN]", help="Without them, it asks and measures."),
    ] = None,
    link: Link = LINK,
    address: Address = None,
    keys: Keys = None,
    wait: Wait = WAIT_S,
    force: Annotated[bool, typer.Option("--force", help="Allow an error of over 25 %, or 6 dB.")] = False,
) -> None:
    """Set an analogue input's scale and offset from two known values, or an audio level from one."""
    import sys

    from lineside_boards.maintenance.settings import edit
    from lineside_boards.reading import InputError, unknown
    from lineside_tools.bench.calibration import Point, fit, fit_level, measure, number
    from lineside_tools.bundles.keys import site_key
    from lineside_tools.terminal import note

    how = "give two points as TRUE=SHOWN, such as 20=19.8 28=27.7, or none to be asked"
    if points and (len(points) > 2 or not all("=" in point for point in points)):
        raise InputError(how)
    given = [Point(*map(number, ("TRUE", "SHOWN"), point.split("=", 1))) for point in points or ()]
    key = site_key(keys)
    with reach(link, address, wait) as tester:
        old, settings = _current(tester), tester.fetch("settings")
        analogue = [name[6:-7] for name in settings if name.startswith("ports.") and name.endswith(".offset")]
        if port not in analogue:
            raise unknown("analogue input", port, analogue)
        # An audio level is in dB, so it has an offset and no scale.
        scale, offset = settings.get(f"ports.{port}.scale"), settings[f"ports.{port}.offset"]
        if len(given) == 1 and scale is not None:
            raise InputError(how)
        for which in () if points else ("steady",) if scale is None else ("low", "high"):
            note(f"Apply a {which} reference to {port}. Then type its true value, and press Enter:")
            if not (typed := sys.stdin.readline()):
                raise InputError(
                    f"the input ended before {'the point was' if scale is None else 'both points were'} given"
                )
            given.append(measure(tester, port, number("the true value", typed)))
            note(f"The board shows {given[-1].shown:.6g}")
        if scale is None:
            line = {"offset": fit_level(given, offset, force)}
        else:
            line = dict(zip(("scale", "offset"), fit(given[0], given[1], scale, offset, force), strict=True))
        _apply(tester, key, old, edit(old, [(("ports", port, name), value) for name, value in line.items()]))


def _read(name: str) -> str:
    """Read a board file, and check only that it is TOML.

    The board judges the rest, since its firmware may be of another release.
    """
    from lineside_boards import board_file, catalogue
    from lineside_boards.reading import toml
    from lineside_boards.reading.errors import located

    path = catalogue.locate("board", name, catalogue.shipped_boards())
    with located(name):
        toml.parse_toml(text := toml.read_toml_text(path), board_file.FORMAT)
    return text


def _current(tester: "Tester") -> str:
    from lineside_tools.bench.changing import settled

    settled(tester)
    return tester.text("config")


def _apply(tester: "Tester", key: bytes, old: str, new: str) -> None:
    from lineside_boards.maintenance.settings import differences
    from lineside_tools.bench.changing import configure
    from lineside_tools.terminal import note, say_done

    if new == old:
        note("The board already has that, so nothing was changed")
        return
    about = configure(tester, key, old, new)
    for change in differences(old, new):
        say_done(str(change))
    note(f"{about['type']} {about['serial']} has restarted with that, and passed its trial")
