"""Every algorithm of the theory, written once. Never sees a mesh or a graph."""
