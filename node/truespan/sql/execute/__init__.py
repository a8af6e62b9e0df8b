"""Operators, built once for a statement and run many times.

An operator is an async generator of pages of tuples that pulls from its inputs, so a slow client
slows the scan, and a LIMIT stops it. At one timestamp rows always come in the same order, wherever
pages and splits happen to end: resuming a stream depends on that.

`run` holds what one execution needs, `memory` its budget and `pacing` its share of the event loop.
A snapshot's `scans` send their filters and partial aggregates to the tablets as `fragments`, for
the `evaluator` there to run.

Left out: spilling to disk, and reading several splits at once.
"""
