"""What a protocol declares, and the declarations of a user's chain or tree."""
