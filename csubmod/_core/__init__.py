"""The compiled core: optimizer loops, gain states and the vector kernels under them."""
