"""One module for each tab of the workbench, and for the groups of controls that they hold."""
