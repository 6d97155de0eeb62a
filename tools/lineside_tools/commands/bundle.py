"""`lineside bundle`: keys, signed firmware, and a blank board's first set-up."""

from pathlib import Path
from typing import Annotated

import typer

from lineside_tools.commands.reaching import Address, Json, Keys

app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Make keys and bundles, and provision a board."
)

Board = Annotated[str, typer.Argument(metavar="BOARD", help="A shipped board's name, or a board file.")]


@app.command()
def keygen(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to put them.")],
    replaces: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="The site's present keys, for lineside rotate-keys.")
    ] = None,
) -> None:
    """Make a site's keys. There are no default ones."""
    from lineside_tools.bundles import keys, permits
    from lineside_tools.terminal import note

    if replaces is None:
        keys.generate(folder)
    else:
        permits.generate_successor(folder, replaces)
    note(f"Wrote {folder / keys.SIGNING}: it signs bundles. Keep it off boards and technicians' laptops")
    note(f"Wrote {folder / keys.PUBLIC}: boards check bundles with it")
    note(f"Wrote {folder / keys.SITE}: it unlocks boards. Technicians need only this one")
    note(f"Wrote {folder / keys.LINK}: boards that have a vital link sign their messages with it")
    if replaces is not None:
        note(
            f"Wrote {folder / permits.FILE}: it permits boards to take these keys. {keys.LINK} is the old one"
        )


@app.command()
def build(
    board: Board,
    version: Annotated[str, typer.Option(metavar="X.Y.Z", help="Your own number for this release.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="The default is TYPE-X.Y.Z.bundle.")
    ] = None,
    keys: Keys = None,
    source: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Take the code from this clone, not this installation."),
    ] = None,
    packages: Annotated[
        list[str] | None,
        typer.Option("--package", metavar="NAME", help="Also carry this package, as it is installed here."),
    ] = None,
    wheels: Annotated[
        list[Path] | None, typer.Option("--wheel", metavar="FILE", help="Also carry this library.")
    ] = None,
) -> None:
    """Sign the firmware and a board file into a bundle.

    It carries your own packages too, if the board file uses their controllers or devices.
    """
    from lineside_boards import files
    from lineside_boards.board_file import read_board
    from lineside_boards.boot.bundle import read_files, read_head
    from lineside_tools.bundles import building
    from lineside_tools.bundles.keys import require_absent, signing_key
    from lineside_tools.terminal import note

    loaded, text = read_board(board)
    data = building.build(
        loaded,
        text,
        version,
        signing_key(keys).sign,
        source,
        more_packages=packages or (),
        wheels=wheels or (),
    )
    require_absent(keys, read_files(data))
    output = output or Path(f"{loaded.type_name}-{version}.bundle")
    files.write(output, data)
    note(f"Wrote {output}: version {version} for the type {loaded.type_name}, {len(data)} bytes")
    if carried := read_head(data).manifest.packages:
        note(f"It carries {', '.join(carried)}")


@app.command()
def sign(
    file: Annotated[Path, typer.Argument(metavar="BUNDLE")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The bundle to write.")],
    keys: Keys = None,
    old_keys: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="The keys that signed it, if --keys do not replace them."),
    ] = None,
) -> None:
    """Sign a bundle again with a site's new keys, once its old signature is checked."""
    from lineside_boards import files
    from lineside_boards.boot.bundle import read_head, signed_again
    from lineside_boards.maintenance.signing import check_signature
    from lineside_boards.reading import InputError
    from lineside_tools.bundles import building, permits
    from lineside_tools.bundles.keys import public_key, signing_key
    from lineside_tools.terminal import note

    data, key = building.read(file), signing_key(keys)
    if old_keys is not None:
        old_signer = public_key(old_keys)
    elif keys is not None and (permit := permits.read(keys)) is not None:
        old_signer = permit.old_signer
    else:
        raise InputError(
            f"{keys}: these keys replace no others; give the ones that signed it with --old-keys"
        )
    check_signature(head := read_head(data), old_signer)
    files.write(output, signed_again(data, key.sign))
    note(f"Wrote {output}: version {head.manifest.version}, signed with the key in {keys}")


@app.command()
def show(
    file: Annotated[Path, typer.Argument(metavar="BUNDLE")], keys: Keys = None, as_json: Json = False
) -> None:
    """Check a bundle, and say what it is. With --keys, check its signature too."""
    import hashlib
    import json

    from lineside_boards.boot.bundle import read_head
    from lineside_boards.maintenance.signing import check_signature
    from lineside_tools.bundles import building
    from lineside_tools.bundles.keys import public_key
    from lineside_tools.terminal import aligned, say

    head = read_head(data := building.read(file))
    if keys is not None:
        check_signature(head, public_key(keys))
    facts = head.manifest._asdict() | {"size": len(data), "sha256": hashlib.sha256(data).hexdigest()}
    facts["signature"] = "good" if keys else "not checked" if head.signature else "none"
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    facts["compiled"] = [f"{name} for {tag}" for name, tag in head.manifest.compiled.items()]
    for line in aligned(
        (key, ", ".join(each) or "-" if isinstance(each, list | tuple) else each)
        for key, each in facts.items()
    ):
        say(line)


@app.command()
def provision(
    board: Board,
    keys: Keys = None,
    serial: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Its serial number, as on its label.")
    ] = None,
    address: Address = None,
    listen: Annotated[
        list[str] | None,
        typer.Option(metavar="LINK", help="A link that it has whatever its board file says."),
    ] = None,
    root: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Write under this folder, and start nothing.")
    ] = Path("/"),
    with_files: Annotated[
        bool,
        typer.Option("--with-files", help="Also install the keys that the board file names, from --keys."),
    ] = False,
    no_start: Annotated[
        bool, typer.Option("--no-start", help="Leave the service to start at the next boot.")
    ] = False,
    shared_key: Annotated[
        bool,
        typer.Option(
            "--shared-key", help="Store the site key itself, as the first release's firmware needs."
        ),
    ] = False,
) -> None:
    """Make this computer a blank board: identity, keys, launcher and service.

    It then waits in maintenance for its first flash. Run it again to change its keys.
    """
    import os
    import shutil

    from lineside_boards.board_file import read_board
    from lineside_boards.boot.home import HOME, Home
    from lineside_boards.linux import require_linux, service
    from lineside_boards.options.maintenance import own_links
    from lineside_boards.reading import InputError
    from lineside_tools import launch
    from lineside_tools.onboard import provisioning, site_files, unit_files
    from lineside_tools.terminal import note, say

    require_linux()
    is_live = root.resolve() == Path("/")
    starts = is_live and not no_start
    if (is_live and os.geteuid()) or (starts and not Path("/run/systemd/system").is_dir()):
        raise InputError(
            "provisioning this computer needs root and systemd; to try it out, give --root FOLDER"
        )
    loaded, text = read_board(board)
    home = Home(root / HOME)
    links = own_links(listen) if listen else None
    unit = provisioning.identity(
        home,
        loaded.type_name,
        text,
        keys,
        shares_key=shared_key,
        serial=serial,
        address=address,
        listen=links,
    )
    if taken := loaded.link_problems(unit.listen):
        raise InputError(f"--listen: {taken[0]}")
    texts = service.files_for(loaded, launch.command("/" / HOME), unit.listen, keeps_state=True)
    named_files = site_files.read(loaded, keys) if with_files and keys else {}
    unit_files.check(root / "etc", texts)
    if starts and (root / "etc" / service.UNIT).exists():
        provisioning.run_all(("systemctl", "stop", "lineside"))
    written = site_files.write(named_files, root)
    provisioning.set_up(home, unit, keys=keys)
    unit_files.write(root / "etc", texts)
    enabled = root / "etc/systemd/system/multi-user.target.wants/lineside.service"
    enabled.parent.mkdir(exist_ok=True)
    if not enabled.is_symlink():
        enabled.symlink_to(Path("/etc", service.UNIT))
    if is_live:
        if starts or shutil.which(provisioning.MAKE_GROUPS[0]):
            provisioning.run_all(provisioning.MAKE_GROUPS)
        site_files.share_with_service(written)
        os.sync()
    if starts:
        provisioning.run_all(*provisioning.START)
    else:
        note(f"Wrote {home.folder}. The service was not started")
    where = ", ".join(map(str, loaded.maintenance.links(unit.listen))) or "no link"
    say(f"{unit.type} {unit.serial} is provisioned, at address {unit.address} on {where}")
