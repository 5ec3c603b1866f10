"""Designing and exporting feedback laws."""
