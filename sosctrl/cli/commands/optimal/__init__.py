"""The commands about the least effort."""
