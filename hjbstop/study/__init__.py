"""Cases times levels: running them, storing them, and the errors and orders that they give."""
