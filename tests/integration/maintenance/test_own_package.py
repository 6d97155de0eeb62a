"""A user's controller runs from the slot, and is rolled back with it."""

import json
import os
import subprocess

from testkit.maintenance import own_package
from testkit.processes import LINESIDE, eventually


def test_the_board_runs_the_signed_package_and_rolls_back_a_bad_one(run, cli, site, tmp_path):
    def build(version, rule):
        own_package.install(desk := tmp_path / version, rule, requires=["lamplib"])
        command = [
            *LINESIDE,
            "bundle",
            "build",
            "beacon.toml",
            "--version",
            version,
            "-o",
            f"{version}.bundle",
        ]
        command += ["--keys", site.folder, "--wheel", own_package.wheel(tmp_path)]
        subprocess.run(command, env=os.environ | {"PYTHONPATH": str(desk)}, check=True)
        return f"{version}.bundle"

    (tmp_path / "beacon.toml").write_text(own_package.BOARD)
    board = run()  # Neither the package nor its library is installed on it.
    assert cli("maintenance", "on").status == 0
    assert cli("flash", build("1", "__import__('lamplib').LIT")).status == 0
    failed = cli("flash", build("2", "1 / 0"))
    assert (failed.status, "ZeroDivisionError" in failed.err, "only what differs" in failed.err) == (
        1,
        True,
        True,
    )
    assert cli("maintenance", "off").status == 0
    eventually(lambda: board.outputs().get("lamp") == "1")
    checks = json.loads(cli("selftest", "--json").out)["checks"]
    assert checks[0]["detail"] == "version 1 in slot a is whole and signed, with beacon==1.0, lamplib==2.0"
