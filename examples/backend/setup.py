from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

import csubmod

include = [csubmod.get_include()]
batches = Extension(
    "batches",
    ["batches.cpp"],
    include_dirs=include,
    extra_compile_args=["-std=c++17", "-pthread"],
    extra_link_args=["-pthread"],
)
diverse = Extension("diverse", ["diverse.pyx"], include_dirs=include)
# Cython looks for csubmod/capi.pxd on sys.path, where an editable install is not.
above = str(Path(csubmod.__file__).parents[1])
modules = [batches, *cythonize([diverse], include_path=[above], language_level=3)]
setup(ext_modules=modules, py_modules=[])
