"""The time integrators: how a layer is made from the later ones, whatever the method in space."""
