"""The shared fixtures that the tests in this folder use."""

import pytest

from lineside_boards.maintenance.view import View
from lineside_tools.fleet import pairs
from testkit.maintenance.fixtures import next_site, site  # noqa: F401
from testkit.maintenance.in_process_line import Line


@pytest.fixture
def line(tmp_path, site, mocker, monkeypatch):  # noqa: F811
    monkeypatch.setenv("LINESIDE_KEYS", str(site.folder))
    monkeypatch.setenv("LINESIDE_WAIT", "0")
    mocker.patch.multiple(pairs, STEADY_S=0, PATIENCE_S=0)
    # These boards cycle only when they are asked something, so they cannot wait for a heartbeat to lapse.
    mocker.patch.object(View, "_beats", return_value=False)
    (tmp_path / "2.bundle").write_bytes(site.stub("2"))
    return Line(tmp_path, site, mocker)
