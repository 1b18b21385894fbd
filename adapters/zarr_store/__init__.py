"""zarr codecs and stores."""
