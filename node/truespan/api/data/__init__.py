"""The Spanner service: sessions, reads, statements and commits.

spanner, sessions, statements, tokens                       any call on rows
read_only, lanes, directions, partitions                    at a timestamp
read_write, held, forwarding, batch_write, partitioned_dml  under locks
"""
