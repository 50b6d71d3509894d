"""Catalogue formats, a file each. Every one turns a file into a `file.CatalogFile`."""
