"""`truespan sql`: a client of the Spanner API for people and scripts.

script      text into statements, and errors back to their place in it
statements  what each statement does, and the open transaction
formats     rows as a table, CSV or JSON
output      results and notes, each to its stream
prompt      history and completion at a terminal
"""
