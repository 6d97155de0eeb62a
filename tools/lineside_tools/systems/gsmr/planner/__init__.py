"""GSM-R's topics of `lineside plan`."""

from lineside_tools.systems.gsmr.planner import erlang, gsmr, link_budget

TOPICS = [erlang.erlang, gsmr.gsmr, link_budget.link_budget]
