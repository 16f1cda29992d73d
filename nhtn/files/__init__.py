"""HDF5 files: written whole or not at all, and holding nothing but plain arrays."""
