"""The site: sphinx-build -W -n docs build/site"""

import sys
from pathlib import Path

import csubmod

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "csubmod"
release = csubmod.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_copybutton",
    "plain_pages",
]
exclude_patterns = ["_site"]
templates_path = ["_site/templates"]  # a name's page has its examples before its parameters
myst_heading_anchors = 3
smartquotes = False  # "cosine" in a docstring is a string to type

default_role = "literal"
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autosummary_generate = False  # plain_pages does
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"csubmod {release}"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
copybutton_exclude = ".linenos, .gp, .go"
