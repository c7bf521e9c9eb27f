"""The numerics. The paper's scheme is in `paper`."""
