"""Regulators for problems with disturbances or sensors: short laws that are tuned, and then proved safe."""
