"""What an emulation returns."""
