"""Read meshes, chains and problem files; write results."""
