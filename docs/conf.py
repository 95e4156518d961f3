"""Sphinx's settings for the manual: sphinx-build -W docs build/manual."""

import re

project = "risgym"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "risgym", False
myst_heading_anchors = 4
default_role = "literal"
html_static_path, html_css_files = ["manual.css"], ["manual.css"]
napoleon_use_ivar, napoleon_attr_annotations = True, False
autodoc_typehints = "none"
# Inherited members are listed, except those of other libraries' classes.
_OTHERS = "object,Module,Env,Wrapper,VecEnv,VecEnvWrapper,tuple,BaseException,BaseModel,BasePolicy"
autodoc_default_options = {"members": True, "inherited-members": f"{_OTHERS},ActorCriticPolicy,SACPolicy,TD3Policy"}
autodoc_inherit_docstrings = False
suppress_warnings = ["misc.highlighting_failure"]


def _as_plain_text(app, what, name, obj, options, lines):
    """Docstrings write magnitudes as |h|, which reStructuredText would take for markup."""
    lines[:] = [
        re.sub(r"`[^`]*`|\|", lambda found: found[0].replace("|", "\\|") if found[0] == "|" else found[0], line)
        for line in lines
    ]


def _without_fields(app, what, name, obj, options, signature, returned):
    """Users get these from risgym and never make one, so their long lists of fields are left out."""
    return ("", None) if name.rpartition(".")[2] in ("Task", "Twin", "Report", "Agent", "Solution", "Tuning") else None


def setup(app):
    app.connect("autodoc-process-signature", _without_fields)
    app.connect("autodoc-process-docstring", _as_plain_text)
