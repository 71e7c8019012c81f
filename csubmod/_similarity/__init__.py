"""Metrics between feature rows, and the choice of how to produce their similarities."""
