"""Whether the certificates of a regulator hold."""
