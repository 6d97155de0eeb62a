import subprocess
import sys

USERS_TESTS = """
def band(lineside):
    return lineside.rig("tren-tierra", band=[{"posts": 1, "train": [{"name": "t", "km": 8}]}])

def test_passes(lineside):
    band(lineside).run(1)

def test_a_check_fails(lineside):
    rig = band(lineside)
    rig.run(1)
    rig.check("alarm-table", expect=[{"post": 1, "alarm": "door"}])

def test_an_invariant_fails(lineside):
    rig = band(lineside)
    rig.inject("stuck", "centre.band1_pilot", value=False)
    rig.act("call", "t", at_s=15)
    rig.run(18)

def test_a_scenario_fails(lineside):
    lineside.scenario("mine.toml").run()
"""

SCENARIO = """
format = 1
system = "tren-tierra"
duration_s = 1
band = [{ posts = 1 }]
check = [{ type = "metric", metric = "scans", min = 1 }]
"""


def test_a_users_tests_fail_with_the_cause_and_leave_reports(tmp_path):
    (tmp_path / "suite").mkdir()
    (tmp_path / "suite/test_mine.py").write_text(USERS_TESTS)
    (tmp_path / "suite/mine.toml").write_text(SCENARIO)
    command = [sys.executable, "-m", "pytest", "suite", "--lineside-reports", "out"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "3 failed, 1 passed" in output
    for cause in (
        "missing: post 1 door (the first scan is not complete)",
        "493 ms at the longest, at centre",
        "scans is at least 1: it is 0",
    ):
        assert cause in output
    assert sorted(path.suffix for path in (tmp_path / "out").iterdir()) == [".html"] * 4 + [".vcd"] * 4
