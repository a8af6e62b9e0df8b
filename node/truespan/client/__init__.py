"""What the commands and the operator use to call a universe. Every call blocks.

endpoints   an address as typed, and its certificates
connection  channels to several servers, and calls that outlast the death of one
database    statements and transactions on one database
rows        whole tables, read and written
streams     answers that resume, and their rows
batches     rows as commits, several at once
universe    Truespan's own service: status, placement and time
throwaway   a universe that is started for a while
"""
