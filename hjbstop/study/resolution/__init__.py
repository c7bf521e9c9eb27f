"""What a level is too coarse to see. Levels can agree on such a thing, and all be wrong."""
