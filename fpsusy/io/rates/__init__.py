"""Rate files."""
