"""Proofs that the train stands, one for each block that acts on a standstill (PA-60 to PA-64).

The train's standstill line comes from its wheels. It is also on while they are locked, or while their
sensors are dead, so it proves nothing by itself.
"""
