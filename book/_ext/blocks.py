"""The book's own blocks: the note on authorship, exercises and folded solutions."""

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

OUR_DERIVATION = (
    "**Our derivation, not the author's.** We know this section of the monograph only by its "
    "title. The derivations and numbers on this page, and any errors in them, are ours."
)


class OurDerivation(SphinxDirective):
    has_content = True

    def run(self) -> list[nodes.Node]:
        text = "\n".join([OUR_DERIVATION, *self.content])
        return [nodes.container("", *self.parse_text_to_nodes(text), classes=["our-derivation"])]


class Exercise(SphinxDirective):
    has_content = True

    def run(self) -> list[nodes.Node]:
        title = nodes.title("", "Try it")
        return [nodes.admonition("", title, *self.parse_content_to_nodes(), classes=["exercise"])]


class solution(nodes.General, nodes.Element):
    """Folded on the site, open in print."""


class Solution(SphinxDirective):
    has_content = True

    def run(self) -> list[nodes.Node]:
        return [solution("", *self.parse_content_to_nodes())]


def fold_solution_cells(app: Sphinx, doctree: nodes.document) -> None:
    """Move the cells tagged ``solution`` into the solution before them, or into a new one."""
    for cell in list(doctree.findall(nodes.container)):
        if "tag_solution" in cell["classes"]:
            before = cell.previous_sibling()
            if not isinstance(before, solution):
                before = solution()
                cell.parent.insert(cell.parent.index(cell), before)
            cell.parent.remove(cell)
            before += cell


def setup(app: Sphinx) -> None:
    app.add_directive("our-derivation", OurDerivation)
    app.add_directive("exercise", Exercise)
    app.add_directive("solution", Solution)
    app.add_node(
        solution,
        html=(
            lambda self, _: self.body.append(
                '<details class="solution"><summary>Solution</summary>'
            ),
            lambda self, _: self.body.append("</details>\n"),
        ),
        latex=(
            lambda self, _: self.body.append("\n\\begin{booksolution}\n"),
            lambda self, _: self.body.append("\n\\end{booksolution}\n"),
        ),
    )
    app.connect("doctree-read", fold_solution_cells)
