"""Results for a whole family of chains at once, from its renewal structure."""
