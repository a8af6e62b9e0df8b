"""Decisions, as functions of what was observed. Nothing here does I/O.

`plan` fills in an `intent`, with the help of `scaling`, `volumes`, `restarts` and `disruption`.
`quorum` says which servers can be spared. Two steps ask for decisions of their own: `rotation` for
the certificates, and `succession` for the time primary.
"""
