"""Array work on NumPy or CuPy. Imports nothing else of the package and touches no file."""
