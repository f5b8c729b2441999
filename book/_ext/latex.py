"""Set the book for print: its own numbers, parts, theorems, and formulas that fit the line."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.texescape import escape

from book._ext import latex_tables, record
from book._ext.latex_tables import tex

STYLE = Path(__file__).with_name("companion.sty")


def configure(app: Sphinx, config: Config) -> None:
    config.latex_additional_files = [str(STYLE)]
    config.latex_domain_indices = False
    config.latex_use_xindy = False
    config.latex_elements = {
        "papersize": "a4paper",
        "pointsize": "10pt",
        "extraclassoptions": "oneside,openany",
        "babel": r"\usepackage[british]{babel}",
        "fontpkg": "",  # Latin Modern, which matches the formulas
        "fncychap": "",
        "figure_align": "H",
        "fvset": r"\fvset{fontsize=\small}",
        "makeindex": "",
        "printindex": "",
        "preamble": r"\usepackage{companion}",
        "maketitle": rf"\booktitlepage{{{escape(record.revision(app))}}}",
        "sphinxsetup": (
            "hmargin=3cm, vmargin=2.6cm, TitleColor={gray}{0}, HeaderFamily=\\bfseries, "
            "InnerLinkColor={rgb}{0,0.3,0.55}, OuterLinkColor={rgb}{0,0.3,0.55}, "
            "pre_border-width=0pt, pre_border-radius=0pt, VerbatimColor={gray}{0.96}, "
            "verbatimhintsturnover=false"
        ),
    }


def mark_parts(app: Sphinx, doctree: nodes.document) -> None:
    """Make the front page a preface and the captions of the contents parts.

    Headings on an opening page are demoted, or they would rank with the pages that it opens.
    """
    front = app.env.docname == app.config.root_doc
    if not (front or app.env.docname.endswith("/index")):
        return
    if top := doctree.next_node(nodes.section):
        for section in top.findall(nodes.section, include_self=False):
            section["minor"] = True
        if front:
            top.insert(1, nodes.raw("", r"\bookpreface", format="latex"))
    for toctree in list(doctree.findall(addnodes.toctree)):
        if toctree["caption"]:
            wrapper = toctree.parent
            part = nodes.raw("", rf"\bookpart{{{escape(toctree['caption'])}}}", format="latex")
            wrapper.parent.insert(wrapper.parent.index(wrapper), part)


def _docname(node: nodes.Element, root: str) -> str:
    while node is not None and not isinstance(node, addnodes.start_of_file):
        node = node.parent
    return root if node is None else node["docname"]


class ForPrint(SphinxPostTransform):
    default_priority = 450  # after references are resolved
    formats = ("latex",)

    def run(self, **_: Any) -> None:
        everything = list(self.document.findall(nodes.Element))
        for node in everything:  # joining the pages into one tree leaves them their old parents
            for child in node.children:
                child.parent = node
        for node in everything:
            classes = node.get("classes", [])
            if "cell_input" in classes and "tag_hide-input" in node.parent["classes"]:
                node.parent.remove(node)
            elif node.get("minor"):
                title, *body = node.children
                self.replace(node, [tex(r"\bookheading{"), *title.children, tex("}\n"), *body])
            elif isinstance(node, nodes.math_block):
                self.equation(node)
            elif isinstance(node, nodes.table):
                self.replace(node, latex_tables.arrange(node))
            elif isinstance(node, nodes.figure) and "number" in node:
                image, caption = node.children
                opening = tex(rf"\bookcaption{{Figure {node['number']}.}}{{")
                self.environment(
                    node,
                    "bookfigure",
                    [tex(r"\bookimage{"), image, tex("}"), opening, *caption.children, tex("}")],
                )
            elif "realtype" in node:
                self.statement(node)
            elif isinstance(node, nodes.admonition) and "proof" in classes:
                first = node.next_node(nodes.Text)
                first.parent.replace(first, nodes.Text(first.removeprefix("Proof. ")))
                if isinstance(last := node.children[-1], nodes.paragraph):
                    last += tex(r"\bookqed")
                else:
                    node += tex(r"\bookqed")
                self.environment(node, "bookproof", node.children)
            elif isinstance(node, nodes.admonition) and "exercise" in classes:
                self.environment(node, "bookexercise", node.children[1:])
            elif "our-derivation" in classes:
                self.environment(node, "bookaside", node.children)

    def anchors(self, node: nodes.Element) -> list[nodes.Node]:
        docname = _docname(node, self.config.root_doc)
        return [
            tex(rf"\phantomsection\label{{\detokenize{{{docname}:{id}}}}}") for id in node["ids"]
        ]

    def replace(self, node: nodes.Element, children: list[nodes.Node]) -> None:
        node.parent[node.parent.index(node) : node.parent.index(node) + 1] = [
            *self.anchors(node),
            *children,
        ]

    def environment(self, node: nodes.Element, name: str, children: list[nodes.Node]) -> None:
        inside = [tex(f"\n\\begin{{{name}}}"), *self.anchors(node), *children]
        node["ids"] = []
        self.replace(node, [*inside, tex(f"\\end{{{name}}}\n")])

    def equation(self, node: nodes.math_block) -> None:
        formula = re.sub(r"\n\s*\n", "\n", node.astext()).strip()
        number = f"({node['number']})" if node.get("label") else ""
        self.replace(node, [tex(f"\\bookequation{{{number}}}{{{formula}\n}}")])

    def statement(self, node: nodes.Element) -> None:
        title, content = node.children
        name = f"{node['realtype'].title()} {node.get('number', '')}".strip()
        heading = [tex(rf"\bookstatementtitle{{{name}}}{{"), *title.children, tex("}")]
        self.environment(node, "bookstatement", [*heading, *content.children])


def declare_characters(app: Sphinx, error: Exception | None) -> None:
    """List the characters that Latin Modern may lack, for the style to take from FreeSerif."""
    if error is None and app.builder.format == "latex":
        text = (app.outdir / "book.tex").read_text(encoding="utf-8")
        rare = sorted({c for c in text if c > "\u017f" and not "\u2013" <= c <= "\u2026"})
        lines = [f"\\bookcharacter{{{c}}}{{{ord(c)}}}\n" for c in rare]
        (app.outdir / "characters.tex").write_text("".join(lines), encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.connect("config-inited", configure, priority=400)
    app.connect("doctree-read", mark_parts, priority=700)
    app.connect("build-finished", declare_characters)
    app.add_node(tex, latex=(lambda self, node: self.body.append(node.rawsource), lambda *_: None))
    app.add_post_transform(ForPrint)
