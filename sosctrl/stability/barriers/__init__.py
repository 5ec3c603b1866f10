"""The searches for barrier certificates: ranges, safety and arrival."""
