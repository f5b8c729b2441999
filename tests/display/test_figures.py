import subprocess
import sys

import matplotlib
import numpy as np
import pytest

from qlib.display import (
    figure,
    figures,
    plot_exact,
    plot_simulated,
    show,
    state_diagram,
    system_diagram,
)


class Run(dict):
    def interval(self, name):
        return np.subtract(self[name], 0.1), np.add(self[name], 0.2)


@pytest.fixture(autouse=True)
def restore_style():
    with matplotlib.rc_context():
        yield


def bars(ax):
    return np.array(ax.containers[-1].lines[2][0].get_segments())


def test_error_bars_are_the_intervals_in_the_colour_of_the_line():
    _, ax = figure()
    plot_exact(ax, [0, 1], [1, 2])
    color = plot_exact(ax, [0, 1], [2, 3])
    plot_simulated(ax, [0, 1], [Run(p=[9, 2]), Run(p=[9, 3])], "p", index=1)
    np.testing.assert_allclose(bars(ax), [[[0, 1.9], [0, 2.2]], [[1, 2.9], [1, 3.2]]])
    assert ax.containers[-1].lines[0].get_color() == color


def test_one_run_draws_its_vector():
    _, ax = figure()
    plot_simulated(ax, [0, 1], Run(p=[1, 2, 3]), "p")
    np.testing.assert_allclose(bars(ax)[:, 0, 1], [0.9, 1.9])
    with pytest.raises(ValueError, match="give index"):
        plot_simulated(ax, [0], [Run(p=[1, 2])], "p")


def test_a_notebook_gets_the_image_with_alt_text_and_the_caption(monkeypatch):
    shown = []
    monkeypatch.setattr(figures, "in_notebook", lambda: True)
    monkeypatch.setattr(figures, "publish", lambda data, metadata=None: shown.append(data))
    show(figure()[0], caption="So $x$.", alt='"Bare" axes.')
    image, caption = shown
    assert 'src="data:image/png;base64,iVBOR' in image["text/html"]
    assert 'alt="&quot;Bare&quot; axes."' in image["text/html"]
    assert caption["text/markdown"] == "**Figure.** So $x$."


@pytest.mark.parametrize(
    "draw",
    [
        lambda: system_diagram(["$G_1$", "...", "$G_n$"], routing="any\nchannel", lost="no\nroom"),
        lambda: system_diagram(["G"], places=9, unbounded=True, queue="m", thresholds={9: "$h$"}),
        lambda: system_diagram(["G"], orbit="orbit", sources="sources"),
        lambda: state_diagram(range(4), [(0, 1, "a"), (1, 0, "b"), (0, 3, "c"), (3, 3, "d")]),
        lambda: state_diagram(
            {"a": (0, 0), "b": (0, 1)}, [("a", "b", "up"), ("b", "a", "down", 0.5)]
        ),
    ],
)
def test_every_label_lies_inside_its_diagram(draw):
    fig = draw()
    fig.canvas.draw()
    for text in filter(lambda text: text.get_text(), fig.axes[0].texts):
        assert fig.bbox.count_contains(text.get_window_extent().corners()) == 4, text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: system_diagram("G"), "channels must be a list"),
        (lambda: system_diagram(["G"], places=2, thresholds={3: "h"}), "thresholds must lie"),
        (lambda: state_diagram([0, 1], [(0, 2, "")]), "not among the states"),
        (lambda: show(figure()[0], caption="A.", alt=" "), "alt must not be empty"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_importing_needs_no_matplotlib_jupyter_or_sphinx():
    check = (
        "import sys, qlib.display; print({'matplotlib', 'IPython', 'sphinx'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "set()"
