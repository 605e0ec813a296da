"""Proxies that work together, without I/O: what they tell each other, and what they make of it."""
