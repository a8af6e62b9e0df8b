"""The gateway's side of transactions. Any server is a gateway for any client.

A `snapshot` reads at one timestamp and takes no locks. A `read_write` transaction reads under locks
at the leaders, buffers its writes, and drives the commit: every group but one prepares, and the
last, the coordinator, logs the decision. The gateway stores nothing, so losing it loses nothing.

The `catalog` of databases, and the `records` of the layers above, are rows of the root group,
changed by those same transactions. `gateway` is the one entry to it all.

Left out: what keys and cells mean.
"""
