"""What samples of a problem's data tell of it, before anything is solved."""
