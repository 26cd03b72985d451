"""Sphinx configuration. The build runs the tutorials and needs no network."""

import logging
import re

import sphinx_autosummary_accessors

import xesprit
from xesprit.accessors import DatasetAccessor
from xesprit.accessors.plotting import PlotAccessor

project = "xesprit"
release = xesprit.__version__
html_title = f"xesprit {release}"
html_theme = "furo"
html_show_copyright = False

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_autosummary_accessors",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates", sphinx_autosummary_accessors.templates_path]
exclude_patterns = ["_build", "_templates"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "signature"
python_maximum_signature_line_length = 100
python_use_unqualified_type_names = True
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_attr_annotations = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    # A change in the library can break a tutorial whose own text is the same.
    "run_stale_examples": True,
    # A cell's last value is a Plot or a list of artists, and its figure says more.
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
}

# The campaign's cluster would log each of its steps into the build's output.
logging.getLogger("distributed").propagate = False


class PlotProperty(property):
    """Shows the plot methods on the class too, which is where autodoc looks for them."""

    def __get__(self, instance, owner=None):
        return PlotAccessor if instance is None else super().__get__(instance, owner)


DatasetAccessor.plot = PlotProperty(DatasetAccessor.plot.fget)


def shorten_keep(app, what, name, obj, options, signature, returns):
    """Spelt out, the type of ``keep`` fills several lines with NumPy's private names."""
    return signature and re.sub(r"keep: [^=]* = None", "keep: Callable | None = None", signature), returns


def setup(app):
    app.connect("autodoc-process-signature", shorten_keep)
