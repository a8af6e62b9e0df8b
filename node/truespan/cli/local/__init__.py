"""`truespan up`: a universe on one machine.

`up` decides which processes a universe has, from the `shape` that its `folder` remembers, and
`supervisor` keeps them running. They are the same processes, with the same settings file, that the
operator runs in pods.
"""
