"""report.html: one file that needs no network and runs no script."""

import base64
import io
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import jinja2
from markupsafe import Markup, escape
from matplotlib import mathtext
from matplotlib.font_manager import FontProperties

from stepsmith._reporting.report import Record, Report, Section, Table, percent, seed_sentences

_CAPTIONS = {
    "progress": "Best score on the tuning instances as the search went on.",
    "latent": "The evaluated trees in the VAE's latent space.",
}
_LONGEST_LISTING = 20_000  # characters; fitted matrices would swell the page
_TABLE_ROWS = re.compile(r"(?:^    [-\d][-+\d.e, ]*,\n){20,}", re.MULTILINE)
_NUMBER = re.compile(r"-|[-+]?[\d.,]+(e[-+]?\d+)?\s?(%|x|s|ms|ns)?")


def _embedded(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _typeset(latex: str) -> str:
    """Return a formula as an embedded picture, or an empty text if it cannot be typeset."""
    buffer = io.BytesIO()
    font = FontProperties(size=16, math_fontfamily="cm")
    try:
        mathtext.math_to_image(f"${latex.strip()}$", buffer, font, format="svg")
    except (ValueError, RecursionError):  # Matplotlib knows only a part of LaTeX
        return ""
    return _embedded("svg+xml", buffer.getvalue())


def _prose(text: str) -> Markup:
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _numeric_columns(table: Table) -> list[bool]:
    return [
        all(_NUMBER.fullmatch(row[index]) for row in table.rows if row[index])
        for index in range(len(table.columns))
    ]


def _listing(text: str) -> str:
    text = _TABLE_ROWS.sub("    (the table's numbers are left out here)\n", text)
    return text if len(text) <= _LONGEST_LISTING else text[:_LONGEST_LISTING] + "\n(cut short here)"


def search_section(judgement: Record, minlp: Sequence[Record], vae: Record | None) -> Section:
    history, text = judgement["history"], seed_sentences(judgement)
    times = {
        "Training the VAE (shared between studies)": vae["seconds"] if vae else None,
        "Proposing forms": sum(row["proposal_seconds"] for row in history),
        f"Tuning them ({len(history)} evaluations)": sum(row["seconds"] for row in history),
        **{f"MINLP, {result['solver']}": result["seconds"] or None for result in minlp},
    }
    if vae:
        text.append(
            f"The VAE has {vae['latent']} latent dimensions, a reconstruction loss of"
            f" {vae['reconstruction_loss']:.3g} and a KL loss of {vae['kl_loss']:.3g}. It"
            f" reconstructs {percent(vae['unseen_reconstruction'])} of {vae['unseen_trees']} unseen"
            f" trees exactly, and {percent(vae['valid_share'])} of latent points decode to valid"
            " trees without masking."
        )
    rows = [(stage, f"{seconds:.2f} s") for stage, seconds in times.items() if seconds is not None]
    return Section("The search", text, Table(("Stage", "Time"), rows))


def render_page(
    name: str,
    report: Report,
    search: Section,
    folder: Path,
    settings: Record,
    versions: Mapping[str, str],
) -> str:
    """`folder` holds plots/ and export/."""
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
        search=search,
        plots=[
            (_embedded("png", path.read_bytes()), caption)
            for stem, caption in {**report.captions, **_CAPTIONS}.items()
            if (path := folder / "plots" / f"{stem}.png").exists()
        ],
        exports={
            path.name: _listing(path.read_text(encoding="utf-8"))
            for path in sorted((folder / "export").glob("[!._]*"))
            if path.suffix in (".c", ".h", ".py", ".tex")
        },
        settings=json.dumps(settings, indent=1, ensure_ascii=False),
        versions=versions,
    )
