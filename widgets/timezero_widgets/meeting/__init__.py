"""The workbench in a meeting: undo, pins, blind mode, the log, and keeping all of it."""
