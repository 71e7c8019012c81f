"""Benchmarks, and the data sets that they share with the tests."""
