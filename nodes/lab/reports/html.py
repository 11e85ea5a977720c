"""One HTML file with every table and plot. It loads nothing, and runs no script."""

import base64
import io
from collections import defaultdict
from collections.abc import Iterator, Sequence
from html import escape
from itertools import groupby
from math import ceil
from statistics import fmean

from matplotlib import rc_context
from matplotlib.figure import Figure

from nodes.lab.base import Plot
from nodes.lab.reports.summary import Result, Summary, label, written
from nodes.lab.running.plan import flattened

OPEN_ROWS = 4  # with more rows than this, each row's plots are folded away
PANELS_ACROSS = 3
SWEPT_MEASURES = 3  # the first of a scenario's, which are plotted against a sweep

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h2 { border-top: 1px solid #ccc; padding-top: 1rem } nav a { margin-right: .8rem }
.table { overflow: auto; max-height: 36rem; margin: 1rem 0 } img { max-width: 100%; vertical-align: top }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 13px }
th, td { padding: .2rem .6rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #e4e4e4 }
th { position: sticky; top: 0; background: #f4f4f4 } summary { cursor: pointer }
"""


def _image(figure: Figure, title: str) -> str:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=90, metadata={"Software": None})
    source = base64.b64encode(data.getvalue()).decode()
    return f'<img alt="{escape(title)}" src="data:image/png;base64,{source}">'


def _lines(by_policy: dict[str, list[Plot]], first: Plot) -> Figure:
    """The mean of the seeds, in a band from the least to the most."""
    figure = Figure((5.8, 3.4))
    figure.subplots_adjust(left=0.14, right=0.97, bottom=0.14, top=0.9)
    axes = figure.subplots()
    for policy, plots in by_policy.items():
        for name in plots[0].series:
            values = defaultdict(list)
            for x, y in (point for plot in plots for point in plot.series.get(name, ())):
                values[x].append(y)
            xs = sorted(values)
            text = f"{policy}: {name}" if len(plots[0].series) > 1 else policy
            (line,) = axes.plot(xs, [fmean(values[x]) for x in xs], label=text)
            if len(plots) > 1:
                low, high = ([bound(values[x]) for x in xs] for bound in (min, max))
                axes.fill_between(xs, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    axes.set(title=first.title, xlabel=first.x_label, ylabel=first.y_label)
    axes.legend(fontsize="small")
    return figure


def _scatters(by_policy: dict[str, list[Plot]], first: Plot) -> Figure:
    """A panel for each policy, from the first seed."""
    across = min(PANELS_ACROSS, len(by_policy))
    down = ceil(len(by_policy) / across)
    figure = Figure((3.9 * across, 2.6 * down + 0.3), layout="constrained")
    figure.suptitle(first.title)
    for place, (policy, plots) in enumerate(by_policy.items(), start=1):
        axes = figure.add_subplot(down, across, place)
        for name, points in plots[0].series.items():
            axes.scatter([x for x, _ in points], [y for _, y in points], s=5, label=name)
        axes.set(title=policy, xlabel=first.x_label, ylabel=first.y_label)
        if place == 1:
            axes.legend(fontsize="x-small", markerscale=2)
    return figure


def _plots(results: Sequence[Result]) -> Iterator[str]:
    by_title: defaultdict[str, dict[str, list[Plot]]] = defaultdict(dict)
    for result in results:
        for plot in (plot for plots in result.plots for plot in plots):
            by_title[plot.title].setdefault(result.policy, []).append(plot)
    for title, by_policy in by_title.items():
        first = next(iter(by_policy.values()))[0]
        draw = _lines if first.kind == "line" else _scatters
        yield _image(draw(by_policy, first), title)


def sweep_figure(results: Sequence[Result], swept: str, measure: str) -> Figure:
    """The mean of the seeds, with bars of one standard deviation. Whatever else varies has its own line."""
    figure = Figure((5.8, 3.4), layout="constrained")
    axes = figure.subplots()
    is_numeric = all(type(each.row[swept]) in (int, float) for each in results)
    lines = defaultdict(list)
    for result in (each for each in results if each.values(measure)):
        others = {name: value for name, value in result.row.items() if name != swept}
        lines[f"{result.policy} {label(others)}".strip()].append(result)
    for name, line in lines.items():
        if is_numeric:
            line.sort(key=lambda each: each.row[swept])
        xs = [each.row[swept] if is_numeric else written(each.row[swept]) for each in line]
        means, spreads = [each.mean(measure) for each in line], [each.spread(measure) for each in line]
        axes.errorbar(xs, means, spreads, label=name, marker="o", capsize=3)
    axes.set(title=f"{measure} by {swept}", xlabel=swept, ylabel=measure)
    axes.legend(fontsize="small")
    return figure


def _table(summary: Summary, results: Sequence[Result]) -> str:
    _, headings, lines = summary.grid(results)
    rows = ["".join(f"<th>{escape(each)}</th>" for each in headings)]
    rows += ["".join(f"<td>{escape(each)}</td>" for each in line) for line in lines]
    return f'<div class="table"><table>{"".join(f"<tr>{row}</tr>" for row in rows)}</table></div>'


def _section(summary: Summary) -> Iterator[str]:
    scenario, rows = summary.experiment.scenario, summary.experiment.rows
    yield f'<h2 id="{scenario.name}">{scenario.name}</h2>'
    yield f"<p>{escape(scenario.about)} {escape(summary.conditions)}</p>"
    shared = flattened(summary.as_json()["parameters"])
    parameters = {name: value for name, value in shared.items() if value is not None}
    yield f"<details><summary>Parameters</summary><code>{escape(label(parameters))}</code></details>"
    if summary.overall:
        yield f"<h3>Mean of the {len(rows)} rows</h3>{_table(summary, summary.overall)}<h3>Each row</h3>"
    yield _table(summary, summary.results)
    for swept in summary.experiment.swept:
        for measure in summary.results[0].names[:SWEPT_MEASURES]:
            yield _image(sweep_figure(summary.results, swept, measure), f"{measure} by {swept}")
    for row, results in groupby(summary.results, key=lambda result: result.row):
        if images := "".join(_plots(list(results))):
            state = " open" if len(rows) <= OPEN_ROWS else ""
            yield f"<details{state}><summary>Plots {escape(label(row))}</summary>{images}</details>"


def as_html(summaries: Sequence[Summary]) -> str:
    names = [summary.experiment.scenario.name for summary in summaries]
    with rc_context({"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}):
        sections = [part for summary in summaries for part in _section(summary)]
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>Kith lab</title><style>{_STYLE}</style></head><body><h1>Kith lab</h1>",
            "<nav>" + " ".join(f'<a href="#{name}">{name}</a>' for name in names) + "</nav>",
            *sections,
            "</body></html>\n",
        ]
    )
