"""The codec as an HDF5 filter in this process, and its parameters."""
