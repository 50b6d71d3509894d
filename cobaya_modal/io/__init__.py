"""Files: catalogues, spectrum tables, the HDF5 store, and batches of catalogues."""
