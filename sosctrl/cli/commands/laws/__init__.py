"""The commands that design and export laws."""
