"""Where a row of similarities comes from: stored, computed or sparse."""
