"""The control set, and the search for the best of a continuous control."""
