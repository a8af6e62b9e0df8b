"""The database's only way to the world: clock, disk, network and randomness.

Each is an interface with one real form here and a simulated one in the tests. Timers and tasks are
plain asyncio, which the simulation runs on virtual time. A timer only ever prompts a check: whether
something has expired is decided by reading a clock.

`rpc` makes calls between servers out of the network's messages.
"""
