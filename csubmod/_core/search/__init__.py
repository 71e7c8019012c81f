"""The optimizer loops: lazy evaluation, sampling, swaps and bounds."""
