from Cython.Build import cythonize
from setuptools import Extension, setup

import csubmod

module = Extension("influence", ["influence.pyx"], include_dirs=[csubmod.get_include()])
setup(ext_modules=cythonize([module], language_level=3), py_modules=[])
