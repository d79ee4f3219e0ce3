"""Sphinx's settings, for `make docs`."""

from importlib import metadata

project = "SeqAlloc"
author = "The SeqAlloc developers"
release = metadata.version("seqalloc")

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_mock_imports = ["stable_baselines3", "torch"]
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"SeqAlloc {release}"
html_show_copyright = False
