"""The time layers, and the march through them."""
