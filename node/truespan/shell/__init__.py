"""`truespan sql`: a client of the Spanner API for people and scripts.

text        a file's bytes, however they were saved
script      text into statements, and errors back to their place in it
client      the calls
statements  what each statement does, and the open transaction
output      tables, CSV and JSON
prompt      history and completion at a terminal
"""
