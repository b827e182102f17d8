"""The parts of the Data panel: the files that are open, the form that describes one, and its sheets."""
