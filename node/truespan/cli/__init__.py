"""The `truespan` command, and the supervisor that runs a universe on one machine.

`main` declares the commands and imports what each needs only when it runs. `up` decides which
processes a universe has, from the `shape` that its `folder` remembers, and `supervisor` keeps them
running. They are the same processes, with the same settings file, that the operator runs in pods.
"""
