"""CUDA kernels, each file with the Python that launches it."""
