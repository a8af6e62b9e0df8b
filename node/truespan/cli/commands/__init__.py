"""The arguments, flags and help of every command. Nothing here imports much until it is run."""
