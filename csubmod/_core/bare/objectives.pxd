# csubmod.h documents these.
from ...capi cimport csubmod_matrix, csubmod_objective


cdef int facility_location(const csubmod_matrix* X, int metric, csubmod_objective* out,
                           char* error) noexcept nogil
cdef int exemplar_clustering(const csubmod_matrix* X, csubmod_objective* out,
                             char* error) noexcept nogil
cdef int log_det(const csubmod_matrix* X, int kernel, double bandwidth, double sigma,
                 const double* quality, csubmod_objective* out, char* error) noexcept nogil
cdef void release(csubmod_objective* objective) noexcept nogil
