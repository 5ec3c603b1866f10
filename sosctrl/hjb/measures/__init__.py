"""The dual side of a subsolution program: the occupation and terminal measures."""
