"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

from importlib import metadata

project = "gmmselect"
author = "The gmmselect developers"
copyright = author
release = metadata.version("gmmselect")

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "gmmselect"
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
default_role = "code"
napoleon_use_ivar = True
# Several results have `params`, and a list of attributes need not link to any of them.
suppress_warnings = ["ref.python"]
