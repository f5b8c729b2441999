import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_example_prints_what_its_comments_say(capsys):
    (example,) = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    exec(example, {})
    loss, _, verdict = capsys.readouterr().out.splitlines()
    assert abs(float(loss) - 32 / 103) < 1e-12  # Erlang's formula for a load of 4 on 4 channels
    assert f"# {float(loss):.4f}" in example
    assert f"# {verdict}\n" in example


def test_every_link_leads_to_a_file():
    targets = re.findall(r'(?:\]\(|src=")([^)"]+)', README)
    assert targets
    assert [target for target in targets if not (ROOT / target).is_file()] == []


def test_the_headline_ratios_are_those_of_the_recorded_run():
    page = (ROOT / "notebooks/practice/numerical-methods.md").read_text(encoding="utf-8")
    loss, queue = re.search(r"over plain SimPy \| (\d+) × \| (\d+) ×", page).groups()
    assert f"{loss} and {queue} times a plain SimPy model" in README
