"""Plots of tables and of solutions."""
