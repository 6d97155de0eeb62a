"""CBTC's topics of `lineside plan`."""

from lineside_tools.systems.cbtc.planner import cbtc_boards, tunnel_radio

TOPICS = [cbtc_boards.cbtc_boards, tunnel_radio.tunnel_radio]
