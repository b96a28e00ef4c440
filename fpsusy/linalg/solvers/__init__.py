"""Ways to solve one linear system."""
