"""What a bundle carries of a user's packages and of libraries."""

import sys

import pytest

from lineside_boards import catalogue, plugins
from lineside_boards.board_file import parse_board
from lineside_boards.boot import bundle, unpacking
from lineside_boards.reading import InputError
from lineside_firmware.maintenance.protocol import RefusedError
from lineside_tools.bundles import building, keys
from testkit.maintenance import own_package
from testkit.maintenance.board_processes import ECHO
from testkit.maintenance.in_process_board import Direct

CODE = {"beacon/__init__.py", "beacon/table.csv", "beacon_rules.py"}
ABOUT = {"beacon-1.0.dist-info/METADATA", "beacon-1.0.dist-info/entry_points.txt"}


@pytest.fixture
def installed(tmp_path, monkeypatch, mocker):
    """A folder on the path. Lineside's own code is left out of bundles, which makes them quick."""

    def forget():
        plugins.installed.cache_clear()
        catalogue.controllers.cache_clear()
        for module in ("beacon", "beacon_rules"):
            sys.modules.pop(module, None)

    mocker.patch.object(building, "code_files", side_effect=lambda source: {})
    (folder := tmp_path / "installed").mkdir()
    monkeypatch.syspath_prepend(folder)
    forget()
    yield folder
    forget()


def build(site, text=own_package.BOARD, version="1", **options):
    return building.build(parse_board(text, "echo"), text, version, site.sign, **options)


@pytest.mark.parametrize("editable", [False, True])
def test_the_package_of_a_controller_is_carried_with_its_data_and_its_modules(installed, site, editable):
    own_package.install(installed, editable=editable, more={"beacon/.env": "", "beacon/old.py~": ""})
    own_package.write(installed, {"test_beacon.py": "", "notes/todo.py": ""})
    data = build(site)
    assert bundle.read_files(data).keys() == CODE | ABOUT | {"board.toml"}
    manifest = bundle.read_head(data).manifest
    assert manifest.packages == ["beacon==1.0"]
    assert not any("beacon" in each for each in manifest.requires)


def test_a_library_is_required_unless_it_is_carried(installed, site, home, tmp_path):
    own_package.install(installed, requires=["lineside", "lamplib>=2", 'pytest; extra == "test"'])
    with pytest.raises(RefusedError, match=r"needs lamplib>=2, and the board has none\. .*--wheel"):
        Direct(home, site.key).flash(build(site))
    data = build(site, wheels=[own_package.wheel(tmp_path)])
    assert "lamplib.py" in bundle.read_files(data)
    assert Direct(home, site.key).flash(data)["version"] == "1"
    with pytest.raises(InputError, match=r"needs lamplib>=2, but would carry version 1\.9"):
        build(site, wheels=[own_package.wheel(tmp_path, version="1.9")])


def test_what_the_running_bundle_carries_does_not_count_as_installed(
    installed, site, home, tmp_path, monkeypatch
):
    unpacking.ensure(build(site, ECHO, wheels=[own_package.wheel(tmp_path)]), slot := tmp_path / "slot-a")
    monkeypatch.syspath_prepend(slot)
    with pytest.raises(RefusedError, match="needs lamplib, and the board has none"):
        Direct(home, site.key).flash(site.stub("2", requires=["lamplib"]))


def test_a_package_that_was_installed_from_source_comes_with_the_one_that_needs_it(installed, site):
    own_package.install(installed, requires=["depot-rules", "pydantic"])
    about = {
        "METADATA": "Name: depot_rules\nVersion: 3\n",
        "RECORD": "depot.py,,",
        "direct_url.json": '{"dir_info": {}}',
    }
    own_package.write(
        installed, {"depot.py": ""} | {f"depot_rules-3.dist-info/{k}": v for k, v in about.items()}
    )
    assert bundle.read_head(build(site)).manifest.packages == ["beacon==1.0", "depot-rules==3"]
    assert bundle.read_head(build(site, ECHO, more_packages=["Depot_Rules"])).manifest.packages == [
        "depot-rules==3"
    ]


def test_a_wheel_for_another_computer_is_refused_by_the_board(installed, site, home, tmp_path):
    files = {"lamplib-2.0.data/platlib/lamplib.so": "", "lamplib-2.0.data/scripts/lamp": ""}
    data = build(site, ECHO, wheels=[own_package.wheel(tmp_path, tag="cp311-abi3-linux_s390x", files=files)])
    assert {name for name in bundle.read_files(data) if "dist-info" not in name} == {
        "lamplib.so",
        "board.toml",
    }
    with pytest.raises(RefusedError, match="lamplib is compiled for cp311-abi3-linux_s390x"):
        Direct(home, site.key).flash(data)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"../up.py": ""}, "a bundle's paths"),
        ({"/etc/passwd": ""}, "a bundle's paths"),
        ({"lamplib/año.txt": ""}, "a bundle's paths"),
        ({"lineside_firmware/x.py": ""}, "would replace a part of Lineside"),
        ({"board.toml": ""}, "would replace a part of Lineside"),
        ({"lamplib.pth": ""}, "only in an installation"),
        ({"lamplib/site.key": ""}, "secret key"),
        ({"lamplib/big": " " * (33 << 20)}, "over 32 MiB"),
    ],
)
def test_a_wheel_that_cannot_go_in_a_slot_is_named(installed, site, tmp_path, files, cause):
    with pytest.raises(InputError, match=f"lamplib-2.0.*whl: .*{cause}"):
        build(site, ECHO, wheels=[own_package.wheel(tmp_path, files=files)])


def test_the_signing_key_is_never_carried(installed, site):
    own_package.install(installed, more={"beacon/release.pem": (site.folder / keys.SIGNING).read_text()})
    with pytest.raises(InputError, match=r"beacon/release\.pem holds a secret key"):
        build(site)


def test_a_site_key_under_another_name_is_never_carried(installed, site, refuses, tmp_path):
    wheel = own_package.wheel(tmp_path, files={"lamplib.py": f'KEY = "{site.key.hex().upper()}"'})
    command = ["bundle", "build", "ald", "--version", "1", "--keys", site.folder, "--wheel", wheel]
    refuses(command, "lamplib.py holds the secret site.key")
    assert not list(tmp_path.glob("*.bundle"))


def test_bad_options_name_their_cause(site, refuses, tmp_path):
    command = ["bundle", "build", "ald", "--version", "1", "--keys", site.folder]
    (tmp_path / "cut.whl").write_bytes(own_package.wheel(tmp_path).read_bytes()[:-30])
    refuses([*command, "--wheel", "cut.whl"], "cut.whl: is not a wheel")
    refuses([*command, "--wheel", "absent.whl"], "absent.whl: cannot be read")
    refuses([*command, "--package", "absent"], "the package absent: is not installed")


def test_selftest_fails_for_a_controller_from_outside_the_bundle_or_a_changed_slot(installed, site, home):
    def firmware():
        return next(each for each in board.tester.fetch("selftest")["checks"] if each["name"] == "firmware")

    own_package.install(installed)
    (board := Direct(home, site.key)).flash(site.stub("1"))
    assert firmware()["status"] == "ok"
    (home.folder / "slot-a/code.py").write_text("other")
    assert (firmware()["status"], "have been changed" in firmware()["detail"]) == ("failed", True)
    board.configure(own_package.BOARD)
    assert (firmware()["status"], "Beacon runs from" in firmware()["detail"]) == ("failed", True)
