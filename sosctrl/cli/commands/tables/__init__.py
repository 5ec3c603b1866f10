"""The commands that read tables and models."""
