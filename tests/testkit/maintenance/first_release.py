"""The released code, from this repository's history, to run against today's as a tester or as a board."""

import io
import os
import subprocess
import tarfile

import pytest

from lineside_tools.bundles.contents import LAYERS
from testkit.paths import ROOT
from testkit.processes import LINESIDE

COMMIT = "72b86bb"


class FirstRelease:
    def __init__(self, folder):
        command = ["git", "-C", ROOT, "archive", COMMIT, *LAYERS, "pyproject.toml"]
        archived = subprocess.run(command, capture_output=True, check=False)
        if archived.returncode:
            (pytest.fail if os.environ.get("LINESIDE_REQUIRE_TOOLS") else pytest.skip)(
                f"needs commit {COMMIT}"
            )
        with tarfile.open(fileobj=io.BytesIO(archived.stdout)) as tar:
            for member in (each for each in tar if each.isfile()):
                (path := folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(tar.extractfile(member).read())
        self.environment = {"PYTHONPATH": os.pathsep.join(str(folder / layer) for layer in LAYERS)}

    def cli(self, *arguments):
        command = [*LINESIDE, *map(str, arguments)]
        return subprocess.run(command, env=os.environ | self.environment, capture_output=True, text=True)
