"""What the searches for barriers return. None of it imports a search."""
