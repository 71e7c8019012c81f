from ...capi cimport csubmod_matrix


# Whether X is a plain float array with `ndim` axes and short, contiguous rows. If so, `out`
# describes its first matrix.
cdef bint matrix_of(X, int ndim, csubmod_matrix* out) noexcept
