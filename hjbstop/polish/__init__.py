"""With no noise and one player, u at a point is the cost of one path. A grid suggests paths, and these are improved."""
