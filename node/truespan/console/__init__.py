"""The universe master's console: a read-only page that every spanserver serves.

Each server's `recorder` keeps its own last ten minutes in memory. `overview` asks the servers that
answer for theirs, and needs no quorum. `site` holds the files of `page/`, whose script draws that
overview and puts every name into the page as text.
"""
