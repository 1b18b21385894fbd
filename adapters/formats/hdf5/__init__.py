"""HDF5 files through h5py, and netCDF-4 as a convention on top of them."""
