"""Near neighbours in about linear time: cells, the lists found in them, and layers on those."""
