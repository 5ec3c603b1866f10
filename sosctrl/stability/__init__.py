"""What holds under a given law."""
