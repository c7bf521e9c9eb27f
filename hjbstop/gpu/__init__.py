"""Arrays and kernels on an NVIDIA GPU. Nothing here knows any numerics."""
