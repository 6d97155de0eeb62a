"""The hardware abstraction layer: ports, the process image behind them, DSP and back ends."""
