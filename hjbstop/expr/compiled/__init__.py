"""Trees as machine code, in milliseconds. Only operations are compiled: no text of a spec ever reaches the compiler."""
