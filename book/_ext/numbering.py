"""Number equations, theorems, tables and figures, and resolve ``[](#label)`` to those numbers.

A label that ends in ``-printed-1-5`` takes the number 1.5 that it has in its source. Everything
else is numbered within its page, as in 1.2.3-4, so the two kinds cannot be confused and adding
to one page renumbers no other.
"""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util import logging
from sphinx.util.nodes import make_refnode

from qlib.display._output import printed_number

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Target:
    docname: str
    anchor: str
    text: str


def page_key(app: Sphinx, docname: str) -> str:
    folder, _, stem = docname.rpartition("/")
    if re.fullmatch(r"\d+(-\d+)+", stem):
        return stem.replace("-", ".")
    if stem == "index" and (chapter := re.search(r"chapter(\d+)$", folder)):
        return f"{chapter[1]}.0"
    return app.config.book_page_keys.get(docname, stem.split("-")[0].title())


def section_text(label: str) -> str | None:
    """Return what a link to a numbered section or a chapter says."""
    if not (match := re.fullmatch(r"sec-(\d+(-\d+)*)", label)):
        return None
    return "§" + match[1].replace("-", ".") if match[2] else f"chapter {match[1]}"


def _kind(node: nodes.Element) -> str | None:
    if isinstance(node, nodes.math_block):
        return "equation" if node.get("label") else None
    if isinstance(node, nodes.figure | nodes.table):
        captioned = any(isinstance(child, nodes.caption | nodes.title) for child in node.children)
        return node.tagname if captioned else None
    return node.get("countertype") if node.tagname != "unenumerable_node" else None


def forget(app: Sphinx, env: Any, docnames: list[str]) -> None:
    env.book_targets, env.book_numbers = {}, {}


def assign_numbers(app: Sphinx, doctree: nodes.document) -> None:
    env: Any = app.env
    docname = env.docname
    counts: Counter[str] = Counter()
    numbers: dict[str, dict[str, tuple[str]]] = env.book_numbers.setdefault(docname, {})
    for node in doctree.findall(nodes.Element):
        if node.get("ids") in (["proof"], ["proof-content"]):  # sphinx-proof repeats these ids
            node["ids"] = [f"{node['ids'][0]}-{env.new_serialno('proof') + 1}"]
        if not (kind := _kind(node)):
            continue
        label = node.get("label") or next(iter(node["names"]), None)
        if not (number := printed_number(label)):
            counts[kind] += 1
            number = f"{page_key(app, docname)}-{counts[kind]}"
        node["number"] = number
        if kind == "equation":
            anchor, text = nodes.make_id(f"equation-{label}"), f"({number})"
            env.get_domain("math").equations[label] = (docname, number)
        else:
            anchor, text = node["ids"][0], f"{node.get('realtype', kind).title()} {number}"
            numbers.setdefault(kind, {})[anchor] = (number,)
        if label in env.book_targets and "countertype" not in node:  # sphinx-proof checks its own
            other = env.book_targets[label].docname
            logger.warning(f"the label {label} is already used in {other}", location=node)
        if label:
            env.book_targets[label] = Target(docname, anchor, text)


def replace_sphinx_numbers(app: Sphinx, env: Any) -> list[str]:
    env.toc_fignumbers = dict(env.book_numbers)
    return []


def find(env: Any, label: str) -> Target | None:
    """Look up the label of a numbered object or of a heading."""
    if label in env.book_targets:
        return env.book_targets[label]
    if found := env.get_domain("std").labels.get(label):
        return Target(found[0], found[1], section_text(label) or found[2])
    return None


class ResolveLabels(SphinxPostTransform):
    default_priority = 4.5  # after outputs are chosen, before MyST

    def run(self, **_: Any) -> None:
        for node in list(self.document.findall(addnodes.pending_xref)):
            if node["reftype"] != "myst" or node.get("refdomain") == "doc":
                continue
            label = node["reftarget"].removeprefix("#")
            target = find(self.env, label) or self.app.emit_firstresult("book-missing-label", label)
            if target is not None:
                text = node.children if node.astext() else [nodes.Text(target.text)]
                source = node.get("refdoc", self.env.docname)
                link = make_refnode(self.app.builder, source, target.docname, target.anchor, text)
                if label in getattr(self.env, "book_targets", ()) and not node.astext():
                    link["classes"].append("unbroken")  # else it breaks at the number's hyphen
                node.replace_self(link)


def setup(app: Sphinx) -> None:
    app.add_config_value("book_page_keys", {}, "env")
    app.add_event("book-missing-label")
    app.connect("env-before-read-docs", forget)
    app.connect("doctree-read", assign_numbers, priority=600)
    app.connect("env-get-updated", replace_sphinx_numbers, priority=900)
    app.add_post_transform(ResolveLabels)
