"""Protocols and results in plain language. Text is plain unless a name ends in `html` or `svg`."""
