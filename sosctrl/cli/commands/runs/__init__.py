"""The commands that simulate and sample, and check saved files."""
