"""A Sphinx extension that makes a site of pages that are plain Markdown in the repository.

It adds what they leave out: the sidebar, a page for each public name and for each file that they
link to outside docs/, and links from names to their pages.
"""

import importlib
import inspect
import os
import re
import shutil
from pathlib import Path

from docutils import nodes
from sphinx import addnodes

DOCS = Path(__file__).resolve().parent.parent
ROOT = DOCS.parent
GENERATED = DOCS / "generated"  # exists only during a build
NAMES = re.compile(r"(?<=\n\n)`[\w.]+`(?:,\s`[\w.]+`)+\n")  # a paragraph that only lists names
SUBMODULES = "plot", "sklearn", "streaming", "distributed"
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
UNLINKED = nodes.reference, nodes.title, addnodes.pending_xref, addnodes.desc_signature
LANGUAGES = {".py": "python", ".pyx": "cython", ".h": "c", ".toml": "toml", ".cff": "yaml"}
LANGUAGES[".cpp"] = "cpp"


def public_names():
    """Each public object, by its name within csubmod."""
    found = {}
    for prefix in ("", *(f"{name}." for name in SUBMODULES)):
        module = importlib.import_module(f"csubmod.{prefix}".rstrip("."))
        found.update({prefix + name: getattr(module, name) for name in module.__all__})
    return found


PUBLIC = public_names()


def page_of(file):
    """The page that shows a file of the repository, or None if there is no such file."""
    if not file.is_file():
        return None
    if file.is_relative_to(DOCS):
        return file
    name = file.relative_to(ROOT).as_posix().lstrip(".").removesuffix(".md")
    return GENERATED / "files" / f"{name}.md"


def linked_files(page):
    return [(page.parent / link).resolve() for link in LINK.findall(page.read_text("utf-8"))]


def relink(text, source, page):
    """Markdown from `source`, with its links as they must be in `page`."""

    def moved(link):
        target = page_of((source.parent / link[0]).resolve())
        return Path(os.path.relpath(target, page.parent)).as_posix() if target else link[0]

    return LINK.sub(moved, text)


def write(page, text):
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(text, "utf-8")


def write_file_pages():
    waiting = [file for page in DOCS.rglob("*.md") for file in linked_files(page)]
    while waiting:
        file = waiting.pop()
        if (page := page_of(file)) is None or page.exists():
            continue
        text = file.read_text("utf-8")
        if file.suffix == ".md":
            waiting += linked_files(file)
            write(page, "---\norphan: true\n---\n" + relink(text, file, page))
        else:
            title, language = file.relative_to(ROOT).as_posix(), LANGUAGES.get(file.suffix, "text")
            front = "---\norphan: true\nnosearch: true\n---\n"
            write(page, f"{front}# `{title}`\n\n````{language}\n{text}````\n")


def write_name_pages():
    for name, thing in PUBLIC.items():
        module, _, last = f"csubmod.{name}".rpartition(".")
        body = f".. autofunction:: {last}\n"
        if inspect.isclass(thing):
            body = f".. autoclass:: {last}\n"
            if not issubclass(thing, tuple):  # whose fields are its parameters
                body += "   :members:\n"
            if issubclass(thing, PUBLIC["Objective"]):  # others inherit only from other libraries
                body += "   :inherited-members:\n"
        text = f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: {module}\n\n{body}"
        write(GENERATED / f"csubmod.{name}.rst", text)


def generate(app):
    clean(app)
    write_file_pages()
    write_name_pages()


def clean(app, error=None):
    shutil.rmtree(GENERATED, ignore_errors=True)


def sidebar(front_page):
    """A toctree for each row of the table of pages."""
    for caption, links in re.findall(r"^\| (.+?) \| (\[.+) \|$", front_page, re.M):
        pages = re.findall(r"\[(.+?)\]\((.+?)\.md\)", links)
        entries = "".join(f"{title} <{page}>\n" for title, page in pages)
        yield f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def summary(names):
    """A list of names as a table of their docstrings' first lines."""
    entries = "".join(f"   {name}\n" for name in re.findall(r"`(.+?)`", names[0]))
    options = "   :toctree: generated\n   :nosignatures:\n"
    return (
        f"```{{eval-rst}}\n.. currentmodule:: csubmod\n.. autosummary::\n{options}\n{entries}```\n"
    )


def complete(app, name, source):
    page = DOCS / f"{name}.md"
    if page.is_relative_to(GENERATED):
        return
    text = relink(source[0], page, page)
    if name == "index":
        text = "".join(sidebar(text)) + text
    elif name == "reference":
        text = NAMES.sub(summary, text)
    source[0] = text


def link_names(app, document):
    """Link code that starts with a public name: in every table cell, and once in a section."""
    short = {name.rpartition(".")[2]: name for name in PUBLIC if inspect.isclass(PUBLIC[name])}
    seen = set()
    for code in list(document.findall(nodes.literal)):
        found = re.fullmatch(r"(?:cs\.|csubmod\.)?([\w.]+)(\(.*)?", code.astext(), re.S)
        name = found and (found[1] if found[1] in PUBLIC else short.get(found[1]))
        if not name or app.env.docname == f"generated/csubmod.{name}":
            continue
        place = code.parent
        while not isinstance(place, (nodes.section, nodes.entry, nodes.document, *UNLINKED)):
            place = place.parent
        if isinstance(place, UNLINKED) or (id(place), name) in seen:
            continue
        seen.add((id(place), name))
        link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=f"csubmod.{name}")
        link["refdoc"] = app.env.docname
        code.replace_self(link)
        link += code


def find_in_package(app, env, node, text):
    """Let a docstring in a submodule name `lazy_greedy` without its package."""
    if node.get("refdomain") != "py":
        return None
    target = f"csubmod.{node['reftarget']}"
    return env.domains["py"].resolve_xref(
        env, node["refdoc"], app.builder, "obj", target, node, text
    )


def skip_routing(app, what, name, thing, skip, options):
    """scikit-learn writes these methods, and their docstrings link into its own site."""
    return True if re.fullmatch(r"set_\w+_request", name) else None


def setup(app):
    app.connect("builder-inited", generate)
    app.connect("source-read", complete)
    app.connect("autodoc-skip-member", skip_routing)
    app.connect("doctree-read", link_names)
    app.connect("missing-reference", find_in_package)
    app.connect("build-finished", clean)
