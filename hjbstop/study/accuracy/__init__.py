"""How good the finished levels are: their orders, limits and uncertainties, and reasons to doubt them."""
