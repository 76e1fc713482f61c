"""The manual as a site, which needs no network to build or to read: `make docs`."""

from vcm_bridge import __version__

project = "vcm-bridge"
release = __version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # copies MathJax and its fonts into the site
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
myst_dmath_allow_digits = False  # so that an amount in dollars is no formula

default_role = "code"  # what `name` means in a docstring
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # allows "x, z : ndarray"
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
