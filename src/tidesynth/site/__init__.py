"""Measurements -> site description, and the virtual profiler."""
