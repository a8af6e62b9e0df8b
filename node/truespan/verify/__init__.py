"""Workloads whose results show whether a universe keeps its promises, and their checkers.

`workloads` runs SQL through any `Client`, and keeps a `history` of what it saw and when. `remote`
is the client for a live universe; the simulation has its own. The checkers are pure:

    lists        infers from appended lists who came before whom, trusting no timestamp
    cycles       finds the shortest circle in that order, with the order of real time added
    timestamps   holds the database's own timestamps to real time

The method of the first two is that of Kingsbury and Alvaro's Elle (VLDB 2020).
"""
