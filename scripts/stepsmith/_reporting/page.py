"""The page report.html: one file that needs no network and runs no script."""

import base64
import io
import json
import math
import re
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path

import jinja2
from markupsafe import Markup, escape
from matplotlib import mathtext
from matplotlib.font_manager import FontProperties

from stepsmith._reporting.report import Record, Report, Section, Table
from stepsmith._reporting.searches import summaries
from stepsmith._reporting.wording import counted, figure, percent, rounded

_CAPTIONS = {
    "progress": "The best score on the tuning instances as each search went on. Lower is better."
    " With several seeds, a line is a method's median, and its band lies between the quartiles.",
    "latent": "The candidates that the search evaluated, in the latent space of the VAE.",
}
_LONGEST_LISTING = 20_000  # characters; fitted matrices would swell the page
# Twenty or more lines of source code that hold nothing but numbers.
_TABLE_ROWS = re.compile(r"(?:^    [-\d][-+\d.e, ]*,\n){20,}", re.MULTILINE)
# A cell that is a dash, or a number with or without a unit.
_NUMBER = re.compile(r"-|[-+]?[\d.,]+(e[-+]?\d+)?\s?(%|x|s|ms|µs|ns)?")


def _data_url(kind: str, content: bytes) -> str:
    """Return a URL that holds an image of this MIME subtype, such as "png"."""
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _typeset(latex: str) -> str:
    """Return a formula as an embedded picture, or an empty text if it cannot be typeset."""
    buffer = io.BytesIO()
    font = FontProperties(size=16, math_fontfamily="cm")
    try:
        mathtext.math_to_image(f"${latex.strip()}$", buffer, font, format="svg")
    except (ValueError, RecursionError):  # Matplotlib knows only a part of LaTeX
        return ""
    return _data_url("svg+xml", buffer.getvalue())


def _prose(text: str) -> Markup:
    """Escape a text for HTML, and mark what stands between backticks as code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _numeric_columns(table: Table) -> list[bool]:
    """Return for each column whether it holds only numbers, which are aligned to the right."""
    return [
        all(_NUMBER.fullmatch(row[index]) for row in table.rows if row[index])
        for index in range(len(table.columns))
    ]


def _listing(text: str) -> str:
    """Shorten an exported file for the page: leave out tables of numbers, and cut a long one."""
    text = _TABLE_ROWS.sub("    (the table's numbers are left out here)\n", text)
    if len(text) > _LONGEST_LISTING:
        return text[:_LONGEST_LISTING] + "\n(cut short here)"
    return text


def methods_section(judgement: Record) -> Section:
    """Compare the search methods: their best scores, their wasted evaluations and their times."""
    columns = (
        *("Search", "Seeds", "Best score", "Median", "Worst"),
        *("Evaluations", "Repeats", "Invalid trees", "CPU seconds"),
    )
    rows = []
    for method, searches in summaries(judgement["history"]).items():
        scores = [search["score"] for search in searches]
        row = [method, f"{len(searches):,}"]
        for score in (min(scores), statistics.median(scores), max(scores)):
            row.append(figure(score if math.isfinite(score) else None))
        for count in ("evaluations", "repeats", "invalid"):
            row.append(f"{sum(search[count] for search in searches):,}")
        row.append(rounded(sum(search["cpu_seconds"] for search in searches)))
        rows.append(row)
    text = (
        "Each seed ends with one best score on the tuning instances; a dash means that it found"
        " nothing feasible. The counts and the seconds are sums over the seeds. A repeat is a"
        " candidate that the same search had tried before. Each search is charged for tuning all"
        " its other candidates, even those that another search tuned first. `searches.csv` has a"
        " row for each seed."
    )
    return Section("The search", [text], Table(columns, rows))


def search_section(judgement: Record, minlp: Sequence[Record], vae: Record | None) -> Section:
    """Report the time that each stage of the search took, and how well any VAE was trained."""
    history = judgement["history"]
    text = []
    times = {}
    if vae:
        times["Training the VAE (shared between studies)"] = vae["seconds"]
        text.append(
            f"The VAE has {vae['latent']} latent dimensions, a reconstruction loss of"
            f" {vae['reconstruction_loss']:.3g} and a KL loss of {vae['kl_loss']:.3g}. It"
            f" reconstructs {percent(vae['unseen_reconstruction'])} of {vae['unseen_trees']} unseen"
            f" trees exactly, and {percent(vae['valid_share'])} of latent points decode to valid"
            " trees without masking."
        )
    times["Proposing candidates"] = sum(row["proposal_seconds"] for row in history)
    evaluations = counted(len(history), "evaluation")
    times[f"Tuning their constants ({evaluations})"] = sum(row["seconds"] for row in history)
    for result in minlp:
        if result["seconds"]:
            times[f"MINLP, {result['solver']}"] = result["seconds"]
    rows = [(stage, f"{seconds:.2f} s") for stage, seconds in times.items()]
    return Section("The time of each stage", text, Table(("Stage", "Time"), rows))


def render_page(
    name: str,
    report: Report,
    search: Section,
    folder: Path,
    settings: Record,
    versions: Mapping[str, str],
    methods: Section | None = None,
) -> str:
    """Return the HTML of a study's page, which embeds what is in `folder`'s plots/ and export/.

    `methods` and `search` are the sections on the search itself, which follow the plots.
    """
    plots = []
    for stem, caption in {**report.captions, **_CAPTIONS}.items():
        path = folder / "plots" / f"{stem}.png"
        if path.exists():
            plots.append((_data_url("png", path.read_bytes()), caption))
    exports = {
        path.name: _listing(path.read_text(encoding="utf-8"))
        for path in sorted((folder / "export").glob("[!._]*"))
        if path.suffix in (".c", ".h", ".py", ".tex")
    }
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"prose": _prose, "typeset": _typeset, "numeric": _numeric_columns}
    template = environment.from_string(
        Path(__file__).with_suffix(".html.template").read_text(encoding="utf-8")
    )
    return template.render(
        name=name,
        report=report,
        methods=methods,
        search=search,
        plots=plots,
        exports=exports,
        settings=json.dumps(settings, indent=1, ensure_ascii=False),
        versions=versions,
    )
