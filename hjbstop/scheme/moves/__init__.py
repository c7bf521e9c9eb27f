"""Regimes, jumps, impulses and dates: where they lead, and what they are worth."""
