"""A table of planets in, a netCDF file of profiles out, in bounded memory."""
