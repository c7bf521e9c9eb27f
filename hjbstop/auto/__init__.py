"""All that `method: auto` chooses: the method, the box, the mesh and the steps."""
