// Many small selections inside a parallel loop of our own, as a data loader would make them.
//
//     picks = np.empty((len(X), k), np.intp)  # for float32 X of shape (problems, n, d)
//     batches.select_each(X, picks, threads)
#include "csubmod.h"

#include <atomic>
#include <mutex>
#include <string>
#include <system_error>
#include <thread>
#include <vector>

static const csubmod_api *api;

// Pick k rows that represent X. It needs no GIL, and any thread may call it.
static int select_one(const csubmod_matrix &X, ptrdiff_t k, csubmod_result &result)
{
    csubmod_objective f;
    if (int status = api->facility_location(&X, CSUBMOD_COSINE, &f, result.error))
        return status;
    const csubmod_options options = csubmod_defaults(CSUBMOD_LAZY_GREEDY, k);
    const int status = api->maximize_nogil(&f, &options, nullptr, &result);
    api->release(&f);
    return status;
}

// Returns the message of a problem that failed, or an empty one.
static std::string select_all(const Py_buffer &X, const Py_buffer &picks, int threads)
{
    const ptrdiff_t count = X.shape[0], k = picks.shape[1];
    std::atomic<ptrdiff_t> next{0};
    std::once_flag failure;
    std::string message;
    auto work = [&] {
        for (ptrdiff_t i; (i = next++) < count;) {
            const csubmod_matrix rows = {static_cast<char *>(X.buf) + i * X.strides[0], X.shape[1],
                                         X.shape[2], X.strides[1], CSUBMOD_FLOAT32};
            csubmod_result result = {};
            result.indices = static_cast<ptrdiff_t *>(picks.buf) + i * k;
            if (select_one(rows, k, result) != CSUBMOD_OK)
                std::call_once(failure, [&] {
                    message = "problem " + std::to_string(i) + ": " + result.error;
                });
        }
    };
    std::vector<std::thread> helpers;
    try {
        for (int i = 1; i < threads; i++)
            helpers.emplace_back(work);
    } catch (const std::system_error &) { // go on with the threads that did start
    }
    work();
    for (std::thread &helper : helpers)
        helper.join();
    return message;
}

struct Buffer : Py_buffer {
    Buffer() : Py_buffer{} {}
    ~Buffer() { PyBuffer_Release(this); }
    bool open(PyObject *array, int flags)
    {
        return PyObject_GetBuffer(array, this, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | flags) == 0;
    }
};

static PyObject *select_each(PyObject *, PyObject *arguments)
{
    PyObject *rows, *out;
    Buffer X, picks;
    int threads;
    if (!PyArg_ParseTuple(arguments, "OOi", &rows, &out, &threads) || !X.open(rows, 0)
        || !picks.open(out, PyBUF_WRITABLE))
        return nullptr;
    if (X.ndim != 3 || strcmp(X.format, "f") || picks.ndim != 2 || picks.shape[0] != X.shape[0]
        || picks.itemsize != sizeof(ptrdiff_t) || !strchr("lqn", picks.format[0]))
        return PyErr_Format(PyExc_TypeError,
                            "expected float32 (count, n, d) and intp (count, k)");
    std::string message;
    Py_BEGIN_ALLOW_THREADS
    message = select_all(X, picks, threads);
    Py_END_ALLOW_THREADS
    if (!message.empty())
        return PyErr_Format(PyExc_ValueError, "%s", message.c_str());
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {{"select_each", select_each, METH_VARARGS, nullptr}, {}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "batches", nullptr, -1, methods};

PyMODINIT_FUNC PyInit_batches(void)
{
    return (api = csubmod_import()) ? PyModule_Create(&definition) : nullptr;
}
