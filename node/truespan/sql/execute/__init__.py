"""Plans, compiled once to closures and run many times.

An operator is an async generator of pages of tuples that pulls from the one below it, so a slow
client slows the scan, and a LIMIT stops it. At one timestamp rows always come in the same order.

Everything runs at the gateway for now, and sorts and groups are held in memory with no budget.
"""
