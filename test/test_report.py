import hashlib
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from support import bag_of, cart_problem, cart_rows, cart_run, changed

from rddh_ros import certify
from rddh_ros.problem import load_problem
from rddh_ros.replay import replay
from rddh_ros.report.page import render
from rddh_ros.simulators import dubins
from rddh_ros.studies import example_problem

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
        "commands act at once",
        "p is from -10 to 10 m",
        "the default holds: a period of 0.05 s",
        "m/s per rad of theta",
        f"rddh verify {certificate_file}",
        hashlib.sha256(certificate_file.read_bytes()).hexdigest(),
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
    assert len(page.links) == page.tags.count("input") == page.tags.count("label") == 8
    assert "a full turn in" in page.text
    assert ("to the target within 1 s" in page.text) == bool(target)
    assert ("monitors only" in page.text) == bool(target)


def test_a_periodic_state_with_few_points_has_one_slice_for_each():
    sizes = {"states__0__points": 21, "states__1__points": 21, "states__2__points": 5}
    problem = changed(load_problem(example_problem("dubins")).document, **sizes)
    problem = changed(problem, safety__horizon=0.1)
    runs = dubins.random_runs(np.random.default_rng(0), 5)
    assert Page(render(certify(problem, runs, proof=False))).tags.count("input") == 5


def test_a_note_that_recordings_share_is_printed_once_and_reported_for_each(tmp_path):
    rows = [row for row in cart_rows() if row[0] == "/pose" or row[1] > 1]
    certificate = certify(cart_problem(), [bag_of(tmp_path / name, rows) for name in "abc"])
    assert re.findall(r"(\w) and 2 more: dropped", str(certificate)) == ["a"]
    assert render(certificate).count("under an unknown command") == 3


@pytest.mark.parametrize(
    ("proof", "estimated", "offset", "colour"),
    [
        (True, False, 0, "good"),
        (True, True, 0, "warning"),
        (False, False, 0, "bad"),
        (True, False, 0.8, "bad"),
    ],
)
def test_the_banner_is_green_only_if_proved_confirmed_and_replayed_safely(
    proof, estimated, offset, colour
):
    time, x, u = cart_run()
    problem = cart_problem(bounds__estimated=estimated, states__0__play=0.01)
    certificate = certify(problem, [(time, x, u)], proof=proof)
    html = render(certificate, replay(certificate, [(time, x + offset, u)]))
    assert re.findall(r'<p class="(\w+)"', html)[0] == colour
    assert "x is from -1 to 1." in html  # as declared, and not as `play` has narrowed it
    assert ("and 3 more; the longest" in html) == bool(offset)
