"""What keeps the operator itself at work.

leadership  one copy acts at a time
handlers    kopf's watches, which only wake workers
workers     one for each universe, so that its reconciles never overlap
watchdog    notices a watch that has died
health      probes and metrics
"""
