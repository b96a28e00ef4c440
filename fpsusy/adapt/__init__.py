"""Choose the mesh and the order for a question and a tolerance."""
