"""What studies and checks found, as plain data, and reading it back from files."""
