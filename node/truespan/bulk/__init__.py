"""`truespan import` and `export`: one table's rows, from and to CSV or JSON Lines.

target     the table's columns, and the names that a file may call them
cells      text into values. What is ambiguous is refused, with the flag that settles it
records    a file into rows
importing  rows into commits, several at once
exporting  a snapshot into text, several parts at once
destination  where an export goes
"""
