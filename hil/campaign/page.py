"""report.html for a campaign: the verdict and the failures, then the figures."""

from collections.abc import Iterator
from pathlib import Path

from hil.campaign import plots, store, text
from hil.campaign.store import Manifest
from hil.campaign.summary import Summary
from hil.report.page import escaped, html_page
from hil.report.text import WORDS


def campaign_page(folder: Path, manifest: Manifest, rows: plots.Rows, summary: Summary) -> str:
    figures: dict[str, plots.Plot] = {}

    def shown(plot: plots.Plot | None) -> str:
        if plot is None:
            return ""
        figures[name := f"plot-{len(figures)}"] = plot
        return f'<div class="plot" id="{name}"></div>'

    several, word = len(rows) > 1, WORDS[summary.verdict]
    parts = [
        f'<h1><span class="badge {summary.verdict}">{word}</span>{escaped(summary.scenario)}</h1>',
        f'<p>{escaped(summary.reason)} <span class="faint">({text.heading(summary)})</span></p>',
        _table(text.overview(summary)),
        f'<ul class="problems">{"".join(_worst_runs(summary, passed=False))}</ul>',
    ]
    if summary.baseline:
        before = store.rows_by_variant(folder / store.BASELINE, manifest)
        parts.append(f"<h2>Against the baseline in {escaped(manifest.rules.baseline)}</h2>")
        parts.append(f"<p>{escaped(summary.baseline.reason)}</p>{_table(text.changes(summary.baseline, several))}")
        parts.append(shown(plots.against_baseline(manifest, before, rows)))
    parts += ["<h2>Figures</h2>", shown(plots.pass_rates(summary) if several else None)]
    parts.append(shown(plots.nees_over_time(manifest, rows)))
    every = [figure for variant in summary.variants for figure in variant.figures]
    parts.append('<div class="side-by-side">')
    for figure in {figure.name: figure for figure in every}.values():
        limit = figure.limit if all(each.limit == figure.limit for each in every if each.name == figure.name) else None
        parts.append(shown(plots.distribution(manifest, rows, figure, limit)))
    parts.append("</div>")
    for number, variant in enumerate(summary.variants):
        parts += [f"<h2>{escaped(text.title(number, variant) or 'Distributions')}</h2>"]
        parts += [_table(text.distributions(variant))]
    if passes := "".join(_worst_runs(summary, passed=True)):
        parts.append(f'<h2>The worst seeds that passed</h2><ul class="problems">{passes}</ul>')
    return html_page(f"{word} {summary.scenario}", "\n".join(parts), figures)


def _table(table: text.Table) -> str:
    header = "".join(f"<th>{escaped(cell)}</th>" for cell in table[0])
    body = "".join(f"<tr>{''.join(f'<td>{escaped(cell)}</td>' for cell in row)}</tr>\n" for row in table[1:])
    return f"<table><tr>{header}</tr>\n{body}</table>" if body else ""


def _worst_runs(summary: Summary, passed: bool) -> Iterator[str]:
    for number, variant in enumerate(summary.variants):
        for run in variant.worst:
            if (run.verdict == "pass") == passed:
                place = ", ".join(filter(None, [text.title(number, variant), f"seed {run.seed}"]))
                link = f' <a href="{escaped(run.folder)}/report.html">Show</a>' if run.folder else ""
                yield (
                    f'<li class="{run.verdict}"><span>{escaped(place)}: {escaped(text.what_happened(run))}</span>{link}'
                    f"<br><span><code>{escaped(run.repeat)}</code></span></li>\n"
                )
