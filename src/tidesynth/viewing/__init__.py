"""Seeing what a field holds, in words and in pictures."""
