"""report.html: one file that needs no network and runs no script."""

import base64
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
from matplotlib import mathtext
from matplotlib.font_manager import FontProperties

from stepsmith._algorithm.tasks import TASKS
from stepsmith._reporting import summary

Record = Mapping[str, Any]
_CAPTIONS = {
    "held_out": "Each held-out run, by method. Further left is better.",
    "convergence": (
        "Norm by step, carried on past the tuning horizon. A cross marks a run that then diverged."
    ),
    "progress": "Best score on the tuning instances as the search went on.",
    "latent": "The evaluated trees in the VAE's latent space.",
}


def _embedded(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _typeset(latex: str) -> str:
    buffer = io.BytesIO()
    font = FontProperties(size=16, math_fontfamily="cm")
    mathtext.math_to_image(f"${latex.strip()}$", buffer, font, format="svg")
    return _embedded("svg+xml", buffer.getvalue())


def render_page(
    name: str,
    settings: Record,
    judgement: Record,
    minlp: Sequence[Record],
    vae: Record | None,
    plots: Path,
    exports: Mapping[str, str],
) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["figure"] = summary.figure
    environment.filters["rule"] = lambda text: summary.short_rule(text, TASKS[settings["task"]])
    environment.filters["percent"] = lambda share: "-" if share is None else f"{share:.1%}"
    template = environment.from_string(
        Path(__file__).with_suffix(".html.template").read_text(encoding="utf-8")
    )
    outcome, sentences = summary.verdict(judgement)
    if outcome == "win" and sentences[1:]:
        outcome = "tie"  # a win with warnings is not shown in green
    history = judgement["history"]
    times = {
        "Training the VAE (shared between studies)": vae["seconds"] if vae else None,
        "Proposing forms": sum(row["proposal_seconds"] for row in history),
        f"Tuning them ({len(history)} evaluations)": sum(row["seconds"] for row in history),
        **{f"MINLP, {result['solver']}": result["seconds"] or None for result in minlp},
    }
    return template.render(
        name=name,
        outcome=outcome,
        sentences=sentences + summary.seed_sentences(judgement),
        proofs=summary.proof_sentences(judgement),
        typeset=_typeset(exports["rule.tex"]) if exports else None,
        times={stage: seconds for stage, seconds in times.items() if seconds is not None},
        plots=[
            (_embedded("png", path.read_bytes()), caption)
            for stem, caption in _CAPTIONS.items()
            if (path := plots / f"{stem}.png").exists()
        ],
        settings=settings,
        settings_text=json.dumps(settings, indent=1, ensure_ascii=False),
        judgement=judgement,
        minlp=minlp,
        vae=vae,
        exports=exports,
    )
