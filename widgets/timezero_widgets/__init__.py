"""The panels: they edit a protocol and draw its result."""
