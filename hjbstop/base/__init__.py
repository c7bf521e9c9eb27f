"""What every layer shares: errors, limits, text, files and the compiler."""
