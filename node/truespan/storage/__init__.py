"""Bytes on the disk: ordered keys, versions of rows, and Paxos logs.

One RocksDB holds all of a server's tablets, so that one fsync serves them all. `layout` says where
everything is. Nothing here knows what a row or a log entry means.
"""
