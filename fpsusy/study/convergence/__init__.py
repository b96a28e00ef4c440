"""The parts of a convergence study: its meshes, its models and its reference."""
