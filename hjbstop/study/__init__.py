"""Cases times levels: planning, running and storing them."""
