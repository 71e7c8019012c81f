"""Builds the Cython extensions. The metadata is in pyproject.toml.

Each source is compiled on its own, in parallel, to an object in build/objects that is named for
all that went into it. So any later build, through pip or not, compiles only what has changed.

CSUBMOD_OBJECTS names another folder for the objects.
CSUBMOD_SANITIZE=1 builds with bounds checks, AddressSanitizer and UBSan.
"""

import hashlib
import os
import re
import sys
import sysconfig
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import Cython
import numpy
from Cython.Compiler import Main, Options
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CORE = Path("csubmod/_core")
RUNTIME = CORE / "runtime/job.pyx"  # the one module that holds the C kernels and the thread pool
HEADERS = [CORE, Path("csubmod/include")]
SANITIZE = os.environ.get("CSUBMOD_SANITIZE") == "1"
OBJECTS = Path("build/objects-checked" if SANITIZE else "build/objects")
OBJECTS = Path(os.environ.get("CSUBMOD_OBJECTS", OBJECTS))
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined"] if SANITIZE else []
# Fusing only where the kernels ask for it keeps a result independent of how a loop was compiled.
FLAGS = ["-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden", *SANITIZERS]
FLAGS += ["-O1", "-g1"] if SANITIZE else ["-O3", "-g0"]
FLAGS += ["-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION"]
DIRECTIVES = (
    f"language_level=3,boundscheck={SANITIZE},wraparound={SANITIZE},nonecheck=False,"
    "cdivision=True,auto_pickle=False,freethreading_compatible=True"
)
CYTHON = threading.Lock()


def translate(source: Path, code: str) -> None:
    """In this process, since starting Cython takes twice as long as a module does."""
    with CYTHON:
        options = Options.CompilationOptions(
            Options.default_options,
            include_path=["."],
            output_file=code,
            compiler_directives=Options.parse_directive_list(DIRECTIVES),
        )
        if Main.compile(str(source), options).num_errors:
            raise SystemExit(f"Cython could not translate {source}")


def extension(source: Path) -> Extension:
    c_sources = sorted(CORE.rglob("*.c")) if source == RUNTIME else []
    return Extension(".".join(source.with_suffix("").parts), list(map(str, [source, *c_sources])))


def inputs(path: Path, found: set[Path]) -> set[Path]:
    """A file and those of ours that it cimports or includes, at any depth."""
    if path in found or not path.is_file():
        return found
    found.add(path)
    text = path.read_text(encoding="utf-8")
    inputs(path.with_suffix(".pxd") if path.suffix == ".pyx" else path, found)
    for dots, module in re.findall(r"^from (\.+)([\w.]+) cimport", text, re.M):
        inputs(path.parents[len(dots) - 1] / f"{module.replace('.', '/')}.pxd", found)
    for header in re.findall(r'(?:#include|extern from) "(.+?)"', text):
        for folder in (path.parent, *HEADERS):
            inputs(folder / header, found)
    return found


class Build(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        if sys.platform == "win32" and not self.compiler:  # MSVC has no vector extensions
            self.compiler = "mingw32"

    def build_extensions(self) -> None:
        sources = [Path(source) for module in self.extensions for source in module.sources]
        sources.sort(key=lambda source: source.suffix != ".c")  # the slowest first
        with ThreadPoolExecutor(self.parallel or min(os.cpu_count() or 1, 16)) as pool:
            self.objects = dict(zip(sources, pool.map(self.compile, sources), strict=True))
            list(pool.map(self.link, self.extensions))
        for built in CORE.rglob("*.so"):  # a module that has moved would still be imported
            if not built.with_name(built.name.split(".")[0] + ".pyx").exists():
                built.unlink()

    def platform_flags(self) -> list[str]:
        if self.compiler.compiler_type == "mingw32":
            # MinGW does not align the stack for AVX, older Pythons' headers notice 64 bits only
            # under MSVC, and a wheel must not need GCC's own DLLs.
            return ["-Wa,-muse-unaligned-vector-move", "-DMS_WIN64=", "-static"]
        if self.compiler.compiler_type != "unix":
            raise SystemExit("csubmod needs GCC or clang; on Windows, MinGW-w64's GCC")
        return ["-pthread"]

    def compile(self, source: Path) -> str:
        flags = FLAGS + self.platform_flags()
        if SANITIZE and source.suffix == ".pyx":  # a third faster to compile; the kernels need -O1
            flags.append("-Og")
        tools = (sys.version, sysconfig.get_config_var("EXT_SUFFIX"), self.compiler.compiler_so)
        settings = (tools, Cython.__version__, numpy.__version__, flags, DIRECTIVES)
        digest = hashlib.sha256(repr(settings).encode())
        for path in sorted(inputs(source, set())):
            digest.update(path.read_bytes())
        name = ".".join(source.with_suffix("").parts)
        target = OBJECTS / f"{name}-{digest.hexdigest()[:16]}.o"
        if self.force or not target.exists():
            OBJECTS.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=OBJECTS) as folder:
                code = str(source if source.suffix == ".c" else Path(folder, "module.c"))
                if source.suffix == ".pyx":
                    translate(source, code)
                includes = [*map(str, HEADERS), numpy.get_include()]
                (made,) = self.compiler.compile(
                    [code], folder, include_dirs=includes, extra_postargs=flags
                )
                for old in OBJECTS.glob(f"{name}-*.o"):
                    old.unlink()
                os.replace(made, target)
        return str(target)

    def link(self, module: Extension) -> None:
        sources = list(map(Path, module.sources))
        target = Path(self.get_ext_fullpath(module.name))
        target.unlink(missing_ok=True)
        self.compiler.link_shared_object(
            [self.objects[source] for source in sources],
            str(target),
            libraries=["m", *self.get_libraries(module)],
            library_dirs=self.library_dirs,
            extra_postargs=SANITIZERS + self.platform_flags(),
        )


setup(
    cmdclass={"build_ext": Build},
    ext_modules=[extension(source) for source in sorted(CORE.rglob("*.pyx"))],
)
