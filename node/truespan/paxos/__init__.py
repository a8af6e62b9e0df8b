"""Multi-Paxos with leader leases, as a state machine that does no I/O and reads no clock.

`machine.Paxos` is the facade. It is fed messages, ticks and proposals, and hands back an `Output`.

Phase one (`campaign`): a candidate collects promises for a ballot from a majority and adopts the
most advanced log among them, whole. Taking one log, rather than the best value slot by slot, means
that an entry is never chosen without the entries that its leader had put before it.

Phase two (`leader`, `acceptor`): the leader streams entries without waiting for earlier ones. An
entry of its own ballot that a majority has synced is chosen, with all before it. Its first entry is
empty, and it serves nothing until that is chosen.

Leases: each Accept asks for a vote until some TrueTime instant. A voter syncs that vote before it
answers, and makes no promise to anyone until the instant has certainly passed. So a lease ends
before the next leader is elected, unless its holder gives it up first.

Left out: moving a snapshot's bytes, and deciding what the membership should be.
"""
