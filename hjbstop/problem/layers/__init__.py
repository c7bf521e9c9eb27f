"""The values of a problem's data on the time layers."""
