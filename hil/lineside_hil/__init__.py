"""The rig: boards on a simulated railway, with faults, checks and reports.

The public API is `lineside_hil.rig.Rig`, `lineside_hil.scenario.load_scenario` and the pytest fixture.
"""
