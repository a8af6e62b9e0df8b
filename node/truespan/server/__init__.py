"""Wires the layers into the two kinds of process: the spanserver and the timeslave.

`node` is a spanserver's database, which reaches the world only through a runtime, so the simulation
runs it too. `spanserver` gives it the real disk, network and time, and puts the Spanner API in
front. `process` and `monitoring` are what both kinds share: logs, signals, probes and metrics.

This file imports nothing, so that the timeslave does not pay for the database.
"""
