"""Claims on every run from a region, by barrier certificates: ranges, safety and arrival."""
