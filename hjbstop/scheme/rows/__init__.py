"""What a row is, and what a method that builds rows provides."""
