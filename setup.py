"""Builds the Cython extensions. The metadata is in pyproject.toml.

CSUBMOD_OPENMP=0 builds without threads. CSUBMOD_SANITIZE=1 builds with bounds checks,
AddressSanitizer and UBSan.
"""

import os
import tempfile
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

CORE = Path("csubmod/_core")
SANITIZE = os.environ.get("CSUBMOD_SANITIZE") == "1"
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined"] if SANITIZE else []
# Fusing only where the kernels ask for it keeps a result independent of how a loop was compiled.
FLAGS = ["-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden", *SANITIZERS]
FLAGS += ["-O1", "-g1"] if SANITIZE else ["-O3", "-g0"]
RUNTIME = "csubmod._core.runtime"  # the one module that holds the C kernels and OpenMP


def extension(source: Path) -> Extension:
    name = ".".join(source.with_suffix("").parts)
    c_sources = sorted(CORE.rglob("*.c")) if name == RUNTIME else []
    return Extension(
        name,
        [str(path) for path in (source, *c_sources)],
        depends=[str(path) for path in Path("csubmod").rglob("*.h")],
        include_dirs=[str(CORE), "csubmod/include", numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        libraries=["m"],
        extra_compile_args=list(FLAGS),
        extra_link_args=list(SANITIZERS),
    )


class BuildWithOpenMP(build_ext):
    """Compiles in parallel, with OpenMP if a test program builds with it."""

    def build_extensions(self) -> None:
        if os.environ.get("CSUBMOD_OPENMP") != "0" and self.has_openmp():
            runtime = next(module for module in self.extensions if module.name == RUNTIME)
            runtime.extra_compile_args.append("-fopenmp")
            runtime.extra_link_args.append("-fopenmp")
        self.extensions.sort(key=lambda module: module.name != RUNTIME)  # the slowest first
        self.parallel = self.parallel or min(os.cpu_count() or 1, 8)
        super().build_extensions()

    def has_openmp(self) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("#include <omp.h>\nint main(void) { return !omp_get_num_procs(); }\n")
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=["-fopenmp"])
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=["-fopenmp"])
            except (CompileError, LinkError):
                self.warn("the compiler has no OpenMP: csubmod will use one thread")
                return False
        return True


setup(
    cmdclass={"build_ext": BuildWithOpenMP},
    ext_modules=cythonize(
        [extension(source) for source in sorted(CORE.glob("*.pyx"))],
        build_dir="build/cython-checked" if SANITIZE else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "wraparound": SANITIZE,
            "nonecheck": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
)
