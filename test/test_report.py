from html.parser import HTMLParser

import numpy as np
import pytest
from support import bag_of, cart_problem, cart_rows, changed

from rddh_ros import certify
from rddh_ros.problem import load_problem
from rddh_ros.report.page import render
from rddh_ros.studies import dubins, example_problem

MARKUP = "<script>alert('$x^{$')<img src=x onerror=alert(1)>"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_is_self_contained_and_has_every_section(
    rddh, certificate_file, taxi_bags, tmp_path
):
    code, _ = rddh(
        "report", certificate_file, "-o", tmp_path / "r.html", "--replay", taxi_bags / "run_0"
    )
    page = Page((tmp_path / "r.html").read_text())
    assert code == 0
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 2
    for words in (
        "certified safe",
        "Assumptions",
        "What limits the set",
        "Replays",
        "Provenance",
        "run_39",
    ):
        assert words in page.text


def test_markup_in_names_stays_text_and_estimates_are_marked(rddh, tmp_path):
    rows = [(MARKUP if topic == "/pose" else topic, *rest) for topic, *rest in cart_rows()]
    bag = bag_of(tmp_path / "run", rows).rename(tmp_path / MARKUP)
    problem = cart_problem(
        states__0__topic=MARKUP,
        states__0__unit=MARKUP,
        inputs__0__name=MARKUP,
        bounds__estimated=True,
    )
    certify(problem, [bag]).save(tmp_path / "c")
    rddh("report", tmp_path / "c", "-o", tmp_path / "r.html", "--replay", bag)
    page = Page((tmp_path / "r.html").read_text())
    assert ("script" in page.tags, page.tags.count("img")) == (False, 2)
    assert page.text.count(MARKUP) >= 5
    assert "bounds are estimates" in page.text


@pytest.mark.parametrize("target", [{}, {"safety__target": {"x": [2, 3]}, "safety__horizon": 1}])
def test_three_states_are_shown_in_slices(target):
    sizes = {f"states__{axis}__points": 21 for axis in range(3)}
    problem = changed(load_problem(example_problem("dubins")).document, **sizes, **target)
    page = Page(render(certify(problem, dubins.random_runs(np.random.default_rng(0), 5))))
    assert len(page.links) == 1
    assert ("monitors only" in page.text) == bool(target)
