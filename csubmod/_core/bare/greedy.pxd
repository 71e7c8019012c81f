from ...capi cimport csubmod_control, csubmod_objective, csubmod_options, csubmod_result


# csubmod.h documents this.
cdef int maximize_nogil(const csubmod_objective* objective, const csubmod_options* options,
                        const csubmod_control* control, csubmod_result* result) noexcept nogil
# The same, but it leaves the run's state in `state`, or NULL, for the caller to read and close.
cdef int maximize_and_keep(const csubmod_objective* objective, const csubmod_options* options,
                           const csubmod_control* control, csubmod_result* result,
                           void** state) noexcept nogil
