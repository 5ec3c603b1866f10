"""The checks that alone decide whether a certificate holds. Nothing here solves, simulates or searches."""
