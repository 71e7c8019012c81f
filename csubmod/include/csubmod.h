/* csubmod's C interface: supply an objective or make one of ours, and run the optimizers on it.
 *
 * The structs of a version are frozen. A later version only appends fields, and csubmod reads
 * no more of a struct than its `version` has, so compiled code keeps working.
 */
#ifndef CSUBMOD_H
#define CSUBMOD_H

#include <Python.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

#define CSUBMOD_ABI_VERSION 2

/* To hand an objective to Python, subclass csubmod.Objective, set `n`, and set `capsule` to a
 * PyCapsule of this name that points at the struct. A run keeps that Python object alive. */
#define CSUBMOD_OBJECTIVE_CAPSULE "csubmod.objective"

/* A set function over the items 0 .. n - 1 with f(empty set) = 0.
 *
 * Each run opens its own state and uses it from one thread at a time. Runs may overlap, so
 * `data` should be read-only. The functions may be called with or without the GIL. `gains` and
 * `add` return 0, or else the run fails, with the Python exception if they have set one.
 */
typedef struct csubmod_objective {
    uint32_t version; /* CSUBMOD_ABI_VERSION */
    ptrdiff_t n;
    void *data;
    /* A state for the empty set, or NULL if out of memory. */
    void *(*open)(void *data);
    /* out[i] = the marginal gain of items[i]. The items are distinct and not yet added. */
    int (*gains)(void *state, const ptrdiff_t *items, ptrdiff_t count, double *out);
    int (*add)(void *state, ptrdiff_t item);
    /* Called once for each state, after a failure too. */
    void (*close)(void *state);
} csubmod_objective;

enum {
    CSUBMOD_LAZY_GREEDY,
    CSUBMOD_STOCHASTIC_GREEDY,
    CSUBMOD_GREEDY,
    CSUBMOD_THRESHOLD_GREEDY,
    CSUBMOD_SAMPLE_GREEDY,
    CSUBMOD_RANDOM_SELECTION
};

#define CSUBMOD_UNSET (-1)
#define CSUBMOD_ERROR_SIZE 256

/* The Python keywords of the same names. Start from csubmod_defaults(). NaN, NULL, a batch_size
 * of 0, and a k or a count of CSUBMOD_UNSET mean "not given"; a count of 0 is an empty list. */
typedef struct csubmod_options {
    uint32_t version;
    int32_t optimizer;
    ptrdiff_t k;
    uint64_t seed; /* as rng=seed */
    double epsilon, p;
    const ptrdiff_t *initial;
    ptrdiff_t initial_count;
    const ptrdiff_t *candidates;
    ptrdiff_t candidate_count;
    double min_gain, target;
    const double *costs; /* n of them */
    double budget;
    const ptrdiff_t *groups; /* n positions in `quotas` */
    const ptrdiff_t *quotas;
    ptrdiff_t quota_count;
    ptrdiff_t batch_size;
} csubmod_options;

typedef struct csubmod_result {
    ptrdiff_t *indices; /* set by the caller: room for k, or for n if k is unset */
    double *gains;      /* the same, or NULL */
    ptrdiff_t count;
    double value;
    int64_t evaluations;
    char error[CSUBMOD_ERROR_SIZE]; /* after a failure, its message */
} csubmod_result;

/* What the functions of version 2 return. None of them sets a Python exception. */
enum {
    CSUBMOD_OK = 0,
    CSUBMOD_INVALID = -1, /* an argument, or a value in the data */
    CSUBMOD_NO_MEMORY = -2,
    CSUBMOD_CANCELLED = -3,
    CSUBMOD_FAILED = -4 /* the objective's function did, or gave a gain that is not finite */
};

enum { CSUBMOD_FLOAT32 = 4, CSUBMOD_FLOAT64 = 8 };
enum { CSUBMOD_COSINE, CSUBMOD_DOT, CSUBMOD_PRECOMPUTED, CSUBMOD_RBF };

/* Finite numbers in the caller's memory, with a row for each item. */
typedef struct csubmod_matrix {
    const void *data;
    ptrdiff_t rows, columns;
    ptrdiff_t stride; /* bytes from one row to the next: at least a row's, in whole entries */
    int32_t type;     /* CSUBMOD_FLOAT32 or CSUBMOD_FLOAT64 */
} csubmod_matrix;

typedef struct csubmod_control {
    /* The most threads that a built-in objective may use, with the caller's; 0 is 1. It never
     * changes a result. Any other objective runs on the caller's thread. */
    int32_t threads;
    /* NULL, or called on the caller's thread before each batch of gains and each pick, so it
     * should be quick. Anything but 0 ends the run. */
    int (*cancel)(void *data);
    void *data;
} csubmod_control;

typedef struct csubmod_api {
    uint32_t version;
    /* Returns 0, or -1 with `error` filled and, on a Python thread, the exception set. Call it
     * from any thread, with or without the GIL: it takes the GIL to check its arguments and to
     * look for Ctrl-C, and runs the loop without it. */
    int (*maximize)(const csubmod_objective *objective, const csubmod_options *options,
                    csubmod_result *result);

    /* Version 2. These never take the GIL, nor do the objectives that they make, and any number
     * of threads may call them at once. Their memory comes from malloc. */

    /* The picks of `maximize`, for lazy, stochastic and plain greedy, with any options but costs
     * and a budget. `control` may be NULL. After CSUBMOD_CANCELLED the result holds the picks so
     * far, and after another failure none. */
    int (*maximize_nogil)(const csubmod_objective *objective, const csubmod_options *options,
                          const csubmod_control *control, csubmod_result *result);

    /* Each of the next three fills `out` with the objective of the Python class of that name.
     * Maximize it, put it in a capsule, or call its four functions yourself; an item that is out
     * of range makes them return CSUBMOD_INVALID. X's numbers are not copied, so leave them
     * unchanged until `release`. After a failure `out` is all zeros and `error`, unless it is
     * NULL, has a message of at most CSUBMOD_ERROR_SIZE bytes. */

    /* By CSUBMOD_COSINE or CSUBMOD_DOT between the rows; or with CSUBMOD_PRECOMPUTED, X holds
     * the similarities, with a column for each client. From rows, a state takes a copy of them,
     * and keeps their similarities if those fit in 256 MiB. */
    int (*facility_location)(const csubmod_matrix *X, int metric, csubmod_objective *out,
                             char *error);
    /* By squared Euclidean distance, with the default phantom, and in the same memory. */
    int (*exemplar_clustering)(const csubmod_matrix *X, csubmod_objective *out, char *error);
    /* With CSUBMOD_RBF, which alone reads `bandwidth`, CSUBMOD_COSINE or CSUBMOD_DOT. `quality`
     * is NULL, or has a number for each row. sigma^2 must be at least 2^-44 of every variance.
     * A state takes a copy of the rows, and a number for each row and pick. Python computes the
     * last two kernels in another way, so there a near-tie may go differently. */
    int (*log_det)(const csubmod_matrix *X, int kernel, double bandwidth, double sigma,
                   const double *quality, csubmod_objective *out, char *error);
    /* Free such an objective, once its states are closed, and zero the struct. It does nothing
     * to any other. */
    void (*release)(csubmod_objective *objective);
} csubmod_api;

static inline csubmod_options csubmod_defaults(int optimizer, ptrdiff_t k)
{
    csubmod_options options;
    memset(&options, 0, sizeof options);
    options.version = CSUBMOD_ABI_VERSION;
    options.optimizer = optimizer;
    options.k = k;
    options.initial_count = options.candidate_count = options.quota_count = CSUBMOD_UNSET;
    options.epsilon = options.p = options.min_gain = options.target = options.budget = NAN;
    return options;
}

/* Call once with the GIL and keep the table. NULL with an exception set on failure. */
static inline const csubmod_api *csubmod_import(void)
{
    const csubmod_api *api = (const csubmod_api *)PyCapsule_Import("csubmod._C_API", 0);
    if (api && api->version < CSUBMOD_ABI_VERSION) {
        PyErr_SetString(PyExc_ImportError, "this module was built for a newer csubmod; upgrade it");
        return NULL;
    }
    return api;
}

#ifdef __cplusplus
}
#endif
#endif
