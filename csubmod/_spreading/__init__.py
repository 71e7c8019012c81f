"""Picking rows that are unlike each other, with no objective: by a metric alone."""
