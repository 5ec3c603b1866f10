"""Opening saved files, and checking their claims again."""
