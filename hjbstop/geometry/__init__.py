"""Domains, which find first contacts, and meshes, which interpolate."""
