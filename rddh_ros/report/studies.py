"""The figures of the paper's studies."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from rddh_ros.problem import load_problem
from rddh_ros.problem.regions import constraint_values, grid_of, target_values
from rddh_ros.recordings import Trajectory
from rddh_ros.report import style
from rddh_ros.report.safe_set import draw_outline
from rddh_ros.studies.outcomes import Outcome

_METHOD_STYLES = {"paper": (style.ORANGE, "-"), "tight": (style.BLUE, "--")}


def sets_figure(outcomes: Sequence[Outcome]) -> Figure:
    """Plot each case's certified sets, for the first seed, over the model-based set."""
    cases = list(dict.fromkeys(outcome.case for outcome in outcomes))
    figure, panels = style.new_figure(11, 4.2, 1, len(cases))
    for axes, case in zip(panels, cases, strict=True):
        problem = load_problem(case.problem)
        x, y = grid_of(problem).axes
        axes.contourf(x, y, constraint_values(problem).T, [-np.inf, 0], colors=[style.FAILURE])
        axes.contourf(x, y, case.model_values.T, [0, np.inf], colors=[style.SAFE])
        axes.fill([], [], color=style.FAILURE, label="forbidden")
        axes.fill([], [], color=style.SAFE, label="safe by the true model")
        if (target := target_values(problem)) is not None:
            draw_outline(axes, x, y, target.T, style.TARGET, "target", ":")
        for outcome in outcomes:
            if outcome.case is case and outcome.certificate:
                colour, dashes = _METHOD_STYLES[outcome.method]
                draw_outline(
                    axes,
                    x,
                    y,
                    outcome.certificate.parts[0][1].values.T,
                    colour,
                    outcome.method,
                    dashes,
                )
        starts = np.array([run.states[0] for run in case.data(np.random.default_rng(0))])
        axes.plot(*starts.T, ".", color=style.DATA, ms=3 if len(starts) <= 500 else 0.7, alpha=0.6)
        axes.plot([], [], ".", color=style.DATA, label="starts of the data")
        axes.set(
            title=case.label,
            xlim=(x[0], x[-1]),
            ylim=(y[0], y[-1]),
            xlabel=style.label_of(problem.states[0]),
        )
    panels[0].set_ylabel(style.label_of(problem.states[1]))
    style.legend_below(figure, 6)
    return figure


def trajectories_figure(measured: Sequence[Trajectory], true: Sequence[Trajectory]) -> Figure:
    """Plot some taxi runs: the true paths, their measurements and the differences between them."""
    figure, (axes,) = style.new_figure(8, 4.8)
    for run, path in zip(measured, true, strict=True):
        axes.plot(*path.states.T, color=style.BLUE, lw=1.2, label="true path")
        axes.plot(*run.states.T, ".", color="black", ms=3, label="measurement")
        change = np.diff(run.states, axis=0)
        axes.quiver(
            *run.states[:-1].T,
            *change.T,
            angles="xy",
            scale_units="xy",
            scale=1,
            color=style.ORANGE,
            width=0.002,
        )
    axes.plot([], [], color=style.ORANGE, label="estimated velocity, times the period")
    axes.set(xlabel="p [m]", ylabel="theta [rad]")
    style.legend_below(figure, 3)
    return figure
