"""The walls that cut off a far field."""
