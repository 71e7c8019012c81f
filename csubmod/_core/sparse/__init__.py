"""Sparse rows: their products, and the postings that take the place of cells in a search."""
