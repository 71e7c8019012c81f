# kernels.h documents these.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t


cdef extern from "simd/kernels.h" nogil:
    enum:
        CS_LANES
        CS_GROUP
        CS_RUN_BYTES
        CS_HEADER
        CS_ROUNDED_HEADER

    ctypedef enum cs_storage:
        CS_FLOAT64
        CS_FLOAT32
        CS_FLOAT16
        CS_BFLOAT16
        CS_INT8
        CS_UINT8
        CS_BITS
        CS_BIT_LINES
        CS_BIT_WORDS
        CS_CODES

    ctypedef struct cs_points:
        const char* data
        Py_ssize_t stride, n, d
        double unit
        const void* shift
        const double* scales
        cs_storage storage

    ctypedef struct cs_operand:
        const cs_points* points
        const Py_ssize_t* items
        Py_ssize_t first, count
        void* values
        void* halves

    ctypedef enum cs_product:
        CS_DOT
        CS_EXPANDED
        CS_SQUARES
        CS_ABSOLUTE
        CS_TANIMOTO
        CS_HAMMING
        CS_BOUND

    ctypedef enum cs_finish:
        CS_PLAIN
        CS_ROOT
        CS_EXP

    ctypedef struct cs_metric:
        cs_product product
        cs_finish finish
        double rate

    ctypedef struct cs_clients:
        double sign
        const double* best
        const void* threshold
        const double* weights
        const double* cap

    ctypedef enum cs_curve:
        CS_SQRT
        CS_LOG1P
        CS_SATURATE
        CS_CLIP
        CS_CHANCE

    ctypedef struct cs_columns:
        cs_curve curve
        const void* a
        const void* b
        const double* weights

    enum:
        CS_STEP

    ctypedef enum cs_sweep:
        CS_FULL
        CS_TRIANGLE
        CS_ABSORB

    ctypedef struct cs_kernels:
        int size, panel
        Py_ssize_t (*prepared_bytes)(
            Py_ssize_t count, Py_ssize_t d
        ) noexcept nogil
        void (*prepare)(
            const cs_operand* rows, int with_halves
        ) noexcept nogil
        void (*pack)(
            const cs_operand* columns, int with_halves
        ) noexcept nogil
        void (*block)(
            const cs_metric* metric, const cs_operand* rows, Py_ssize_t begin, Py_ssize_t end,
            const cs_operand* columns, void* out, Py_ssize_t stride, int upper
        ) noexcept nogil
        void (*widen_row)(
            const cs_points* points, Py_ssize_t row, void* out
        ) noexcept nogil
        double (*pair)(
            cs_product product, const void* x, const cs_points* points, Py_ssize_t row
        ) noexcept nogil
        void (*mirror)(
            void* matrix, Py_ssize_t stride, Py_ssize_t row, Py_ssize_t row_end,
            Py_ssize_t column, Py_ssize_t column_end
        ) noexcept nogil
        void (*encode)(
            cs_product product, const cs_points* points, Py_ssize_t row, const void* centre,
            void* room, float* as_row, float* as_column
        ) noexcept nogil
        void (*round_near)(
            cs_product product, const cs_points* points, Py_ssize_t row, double origin,
            int is_column, void* room, int32_t* out
        ) noexcept nogil
        void (*rounded_block)(
            const int32_t* rows, Py_ssize_t row_stride, Py_ssize_t height, const int32_t* panels,
            Py_ssize_t count, Py_ssize_t words, float* out, Py_ssize_t stride
        ) noexcept nogil
        Py_ssize_t (*find_either)(
            const float* products, Py_ssize_t count, float least, const float* others, int32_t* ids
        ) noexcept nogil
        void (*insert_keys)(
            uint64_t* keys, Py_ssize_t depth, const uint64_t* fresh, Py_ssize_t count, int repeats
        ) noexcept nogil
        float (*cut_off)(const float* products, Py_ssize_t count, Py_ssize_t depth) noexcept nogil
        void (*to_levels)(
            const float* values, Py_ssize_t count, float slope, float offset, uint8_t* out
        ) noexcept nogil
        int64_t (*sum_levels)(
            const uint8_t* row, const uint8_t* best, Py_ssize_t count
        ) noexcept nogil
        void (*mark_levels)(
            const uint8_t* row, const uint8_t* best, Py_ssize_t count, uint8_t* marks
        ) noexcept nogil
        void (*mirror_levels)(
            uint8_t* matrix, Py_ssize_t stride, Py_ssize_t row, Py_ssize_t row_end,
            Py_ssize_t column, Py_ssize_t column_end
        ) noexcept nogil
        double (*distance)(
            const void* x, const void* y, Py_ssize_t d, double unit, int absolute
        ) noexcept nogil
        void (*extent)(
            const void* x, Py_ssize_t count, double* range
        ) noexcept nogil
        void (*sum_dense)(
            const cs_clients* clients, const void* s, Py_ssize_t start, Py_ssize_t count,
            double* lanes
        ) noexcept nogil
        void (*sum_list)(
            const cs_clients* clients, const int32_t* ids, const void* values, Py_ssize_t count,
            double* lanes
        ) noexcept nogil
        Py_ssize_t (*collect)(
            const cs_clients* clients, const void* s, Py_ssize_t start, Py_ssize_t count,
            int32_t* ids, void* values
        ) noexcept nogil
        Py_ssize_t (*sift)(
            const cs_clients* clients, int32_t* ids, void* values, Py_ssize_t count
        ) noexcept nogil
        Py_ssize_t (*find)(
            const void* s, Py_ssize_t start, Py_ssize_t count, double sign, const void* threshold,
            Py_ssize_t step, int32_t* ids
        ) noexcept nogil
        void (*solve)(
            void** rows, Py_ssize_t count, const void* factor, const void* right,
            Py_ssize_t begin, Py_ssize_t end
        ) noexcept nogil
        void (*eliminate)(
            void* factor, Py_ssize_t stride, Py_ssize_t count, Py_ssize_t pick,
            const void* multipliers, const double* pivots, double* settled, double* variances
        ) noexcept nogil
        void (*add_squares)(
            const void** rows, Py_ssize_t count, const void* panel, Py_ssize_t length, double* out
        ) noexcept nogil
        void (*set_lane)(
            void* panel, Py_ssize_t lane, const double* x, Py_ssize_t length, double factor
        ) noexcept nogil
        double (*sweep)(
            double* rows, Py_ssize_t count, Py_ssize_t width, cs_sweep kind, const double* x,
            double* sum
        ) noexcept nogil
        double (*concave)(
            const cs_columns* columns, const int32_t* ids, const void* x, Py_ssize_t count
        ) noexcept nogil

    void fetch_row "cs_fetch_row"(const cs_points* points, Py_ssize_t row)
    double cs_total(const double* lanes)
    void prefetch "__builtin_prefetch"(const void* address)
    int trailing_zeros "__builtin_ctz"(unsigned bits)


ctypedef fused real:
    float
    double


# Values of the kernels' float type, whose `size` is 4 or 8, from code written once for both.
cdef inline double read(const void* values, Py_ssize_t i, int size) noexcept nogil:
    return (<const double*>values)[i] if size == 8 else (<const float*>values)[i]


cdef inline void write(void* values, Py_ssize_t i, int size, double value) noexcept nogil:
    if size == 8:
        (<double*>values)[i] = value
    else:
        (<float*>values)[i] = <float>value


cdef inline Py_ssize_t parts(Py_ssize_t count, Py_ssize_t each) noexcept nogil:
    return (count + each - 1) // each


cdef inline Py_ssize_t round_up(Py_ssize_t count, Py_ssize_t multiple) noexcept nogil:
    return parts(count, multiple) * multiple
