"""High-order differences for a drift that no noise carries."""
