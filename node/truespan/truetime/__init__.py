"""TrueTime without special hardware: one elected clock, and honest bounds on everyone's view of it.

One time server is the primary of an epoch. Its raw clock plus an offset is the universe's timeline.
It answers only under a lease from a majority of voters, and below a ceiling that they have stored.
A timeslave on each host polls it and publishes a sample in a shared segment. Readers extrapolate
from the sample, widening it by the most that the clocks could drift, until a holdover ends.

A successor starts its timeline at the upper bound of the old one, and keeps reporting the old one's
lower bound until the old samples have expired, so hosts ride out a failover. If no voter can bound
the old timeline, it waits out the holdover and starts above the ceiling.

The other source is a set of NTP masters. Each timeslave then keeps what a majority agree on.

    sample, timing, messages, membership, ledger     values and formats
    voter, campaign, timeline, primary, core         the protocol, with no I/O
    server, thread                                   a time server's I/O
    poller, timeslave, masters, ntp, marzullo        from either source to a sample
    sla, segment, standby, reader                    from a sample to `now()`

docs/truetime.md gives the argument for safety.
"""
