"""Moves of the state: at a rate, by choice or on a date; and regimes, between which it can move too."""
