"""The `truespan` command, and `kubectl truespan`.

`commands` declares the flags, and `main` gathers them. Each command imports the module here that
does its work only when it runs, which keeps `--help` quick. `local` is `truespan up`.
"""
