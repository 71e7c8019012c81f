from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

import csubmod

module = Extension("influence", ["influence.pyx"], include_dirs=[csubmod.get_include()])
# Cython looks for csubmod/capi.pxd on sys.path, where an editable install is not.
above = str(Path(csubmod.__file__).parents[1])
setup(ext_modules=cythonize([module], include_path=[above], language_level=3), py_modules=[])
