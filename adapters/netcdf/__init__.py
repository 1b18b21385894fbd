"""netCDF files."""
