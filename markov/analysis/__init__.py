"""One analysis a file. Each takes a Study and returns an xarray Dataset."""
