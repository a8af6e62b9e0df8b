"""Backups: a client of the database that copies it to files at one timestamp, and back.

`take` reads every table at one timestamp and writes `parts` to a `location`, and the `manifest`
last. `restore` checks every checksum, fills a staging database, and has the server give that its
name in one transaction. `series` keeps backups side by side and prunes old ones.

Nothing here knows a type or a line of DDL. Values are kept as the API sends them and the schema as
the server describes it, so both can grow without a new format. docs/backup.md has the format.
"""
