/* csubmod's C interface: supply an objective, and run the optimizers on it.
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

#define CSUBMOD_ABI_VERSION 1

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
    char error[256]; /* after a failure, its message */
} csubmod_result;

typedef struct csubmod_api {
    uint32_t version;
    /* Returns 0, or -1 with `error` filled and, on a Python thread, the exception set. Call it
     * from any thread, with or without the GIL: it takes the GIL to check its arguments and to
     * look for Ctrl-C, and runs the loop without it. */
    int (*maximize)(const csubmod_objective *objective, const csubmod_options *options,
                    csubmod_result *result);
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
