"""From YAML text to a validated spec, and from there to problems and their settings."""
