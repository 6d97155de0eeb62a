"""How the names in CBTC's checkpoints of format 1 become today's stored names."""

from lineside_firmware.cbtc.format_1 import ground, train

CHECKPOINTS = train.CHECKPOINTS | ground.CHECKPOINTS
