"""The interface between optimizers and objectives, and one gain state a family."""
