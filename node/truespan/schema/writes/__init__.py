"""Writing rows, with their indexes and constraints. All of it goes through `changes`.

mutations    the API's five, as changes
conflicts    finds the rows that are in the way of an INSERT
rules        what a schema asks of each table's writers
batches      fills in defaults and generated columns, and checks each row by itself
deletions    follows interleaving
journal      keeps the net change of each row
indexing     turns that into index entries, at the end
references   and into cascades and the checks of foreign keys
ledger       holds the writes, and counts them against the limits
violations   words the errors
"""
