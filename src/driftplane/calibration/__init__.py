"""Measures a running controller with emulated switches."""
