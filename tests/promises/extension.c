/* A user's extension, for both directions of the C interface: set cover on eight elements. */
#include "csubmod.h"

static unsigned set_of(ptrdiff_t item) { return (unsigned)(item + 1) * 37 % 256; }

static void *open_cover(void *data) { return calloc(1, sizeof(unsigned)); }

static int gains(void *covered, const ptrdiff_t *items, ptrdiff_t count, double *out)
{
    for (ptrdiff_t i = 0; i < count; i++)
        out[i] = __builtin_popcount(set_of(items[i]) & ~*(unsigned *)covered);
    return 0;
}

static int add(void *covered, ptrdiff_t item)
{
    *(unsigned *)covered |= set_of(item);
    return 0;
}

static csubmod_objective cover = {CSUBMOD_ABI_VERSION, 12, NULL, open_cover, gains, add, free};
static const csubmod_api *api;

static PyObject *objective(PyObject *module, PyObject *unused)
{
    return PyCapsule_New(&cover, CSUBMOD_OBJECTIVE_CAPSULE, NULL);
}

static PyObject *maximize(PyObject *module, PyObject *k)
{
    const ptrdiff_t initial[] = {1}, quotas[] = {1, 2};
    const ptrdiff_t groups[] = {0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1};
    ptrdiff_t picks[16];
    csubmod_result result = {.indices = picks};
    csubmod_options options = csubmod_defaults(CSUBMOD_STOCHASTIC_GREEDY, PyLong_AsLong(k));
    options.seed = 9, options.epsilon = 0.5;
    options.initial = initial, options.initial_count = 1;
    options.groups = groups, options.quotas = quotas, options.quota_count = 2;
    if (api->maximize(&cover, &options, &result))
        return NULL;
    return Py_BuildValue("[nnn]d", picks[0], picks[1], picks[2], result.value);
}

static PyMethodDef methods[] = {
    {"objective", objective, METH_NOARGS}, {"maximize", maximize, METH_O}, {NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "extension", NULL, -1, methods};

PyMODINIT_FUNC PyInit_extension(void)
{
    return (api = csubmod_import()) ? PyModule_Create(&definition) : NULL;
}
