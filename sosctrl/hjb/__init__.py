"""Subsolutions of the HJB equation, which bound the least cost from below."""
