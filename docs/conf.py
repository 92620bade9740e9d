"""Sphinx's settings for the manual. `contributing.md` has the command that builds it."""

import ast
import inspect
import os
import re
import textwrap
from pathlib import Path

from docutils import nodes
from sphinx.util.inspect import stringify_signature

import jaxdt
from jaxdt._cli.arguments import make_parser

README = Path(__file__).parents[1] / "README.md"

project = "jaxdt"
release = jaxdt.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only, so that "wilcoxon" can be copied into a program

html_theme = "furo"
html_title = f"jaxdt {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False

autodoc_class_signature = "separated"  # the results' constructors are not public
autodoc_default_options = {"exclude-members": "__init__, __new__"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # `signature` below supplies them
napoleon_numpy_docstring = False
napoleon_use_param = False  # so that "lower, upper:" stays one entry
napoleon_use_ivar = True
python_maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"

# In a docstring, `name` links to the public object of that name, and is plain code if there is
# none. A dotted name such as `FitResult.table`, or a type in a signature, must resolve, unless it
# belongs to Python or to another library.
default_role = "py:obj"
nitpicky = True
nitpick_ignore_regex = [
    ("py:obj", r"[^.]*|(jax|numpy|optax|pandas)\..*"),
    ("py:(class|exc)", r"[a-z]+|(Import|Memory|OS|Type|Value)Error|UserWarning"),
    ("py:class", r"Any|Callable|Collection|Mapping|PathLike|Sequence|(D?Type|Array)Like"),
    ("py:class", r"(jax\..*)?Array|Axes|DataFrame|Figure|Generator|GradientTransformation|Series"),
]

# What the reference shows in place of each private alias in a signature.
ALIASES = {
    "Bounds": "ArrayLike | Mapping",
    "ByName": "ArrayLike | Mapping",
    "Draw": "Callable",
    "Estimator": "str | Callable",
    "Fits": "FitResult | Sequence | Mapping",
    "Flags": "ndarray",
    "Floats": "ndarray",
    "GivenAxes": "Sequence[Axes] | None",
    "Hypothesis": "ArrayLike | Mapping | None",
    "Ints": "ndarray",
    "Missing": "str | float | Collection | None",
    "Panels": "ndarray",
    "Seed": "int | Generator | Array",
    "Simulated": "tuple",
    "Summary": "str",
    "Weight": "str | Callable",
    "_Folder": "str | PathLike | None",
}


def readable(annotation):
    """An annotation as the source spells it. Evaluated, `ArrayLike` alone fills several lines."""
    if annotation is None:
        return inspect.Parameter.empty
    text = re.sub(r"'|\b[a-z]+\.", "", ast.unparse(annotation))
    text = re.sub(r"NDArray\[\w+\]", "ndarray", text)
    return re.sub(r"\w+", lambda name: ALIASES.get(name[0], name[0]), text)


def definition(function):
    return ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]


def signature(app, what, name, obj, *_):
    if what not in ("function", "method"):
        return None
    node = definition(obj)
    written = {a.arg: a.annotation for a in ast.walk(node.args) if isinstance(a, ast.arg)}
    parameters = [
        parameter.replace(annotation=readable(written[parameter.name]))
        for parameter in inspect.signature(obj).parameters.values()
        if parameter.name != "self"
    ]
    text = stringify_signature(inspect.Signature(parameters))
    return re.sub(r"<class '(\w+)'>", r"\1", text), readable(node.returns)


def docstring(app, what, name, obj, options, lines):
    """Give a property its type, and keep an argument from linking to an object of its name."""
    if what == "property":
        getter = obj.fget if isinstance(obj, property) else obj.func
        lines[0] = f"{readable(definition(getter).returns)}: {lines[0]}"  # as napoleon reads it
    elif what in ("function", "method"):
        for argument in inspect.signature(obj).parameters:
            lines[:] = [re.sub(rf"(?<!`)`{argument}`", r"`\g<0>`", line) for line in lines]


def resolve_in_package(app, env, node, content):
    """Let the docstrings of `jaxdt.plot` and `jaxdt.datasets` name `FitResult` with no prefix."""
    if node["refdomain"] != "py":
        return None
    target = f"jaxdt.{node['reftarget']}"
    return env.domains["py"].resolve_xref(
        env, node["refdoc"], app.builder, node["reftype"], target, node, content
    )


def include_readme(app, page, source):
    """Put the README on the front page. MyST's `include` would break its links to other files."""
    if page == "index":
        app.env.note_dependency(README)
        text = re.sub(r"\]\((?!https?:|#)", "](../", README.read_text(encoding="utf-8"))
        source[0] = text.replace("](../docs/", "](") + "\n" + source[0]
    source[0] = source[0].replace("](../README.md", "](index.md")


def include_help(app, page, source):
    """Add each command's ``--help`` to the page of flags."""
    if page == "api/command":
        app.env.note_reread()
        os.environ["COLUMNS"] = "100"
        commands = make_parser()._subparsers._group_actions[0].choices
        for parser in dict.fromkeys(commands.values()):  # an alias shares its command's parser
            title, text = parser.prog, textwrap.indent(parser.format_help(), "   ")
            source[0] += f"\n{title}\n{'-' * len(title)}\n\n.. code-block:: text\n\n{text}"


def trim_examples(app, doctree):
    """Remove the blank line that ends each example, which only doctest needs."""
    for block in doctree.findall(nodes.literal_block):
        block.rawsource = block.astext().rstrip()
        block[:] = [nodes.Text(block.rawsource)]


def setup(app):
    app.connect("source-read", include_help)
    app.connect("source-read", include_readme)
    app.connect("autodoc-process-signature", signature)
    app.connect("autodoc-process-docstring", docstring, priority=400)  # before napoleon
    app.connect("doctree-read", trim_examples)
    app.connect("missing-reference", resolve_in_package)
