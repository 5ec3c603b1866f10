"""Tables as people save them: reading them, finding their numbers, and writing them back."""

from sosctrl.tables.columns import find_column, read_numbers
from sosctrl.tables.reading import read_table
from sosctrl.tables.writing import require_table_format, write_table

__all__ = ["find_column", "read_numbers", "read_table", "require_table_format", "write_table"]
