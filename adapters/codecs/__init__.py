"""All that a mere reader imports: the codec and the filters, as zarr and HDF5 call them."""
