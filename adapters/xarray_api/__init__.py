"""xarray objects to zarr and netCDF."""
