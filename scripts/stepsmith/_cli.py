"""The command line: `run`, `tune`, `check` and `init`.

Each command imports what it needs only when it runs, so that `--help` is quick.
"""

import argparse
import io
import logging
import sys
from collections.abc import Sequence
from pathlib import Path

from stepsmith import __version__
from stepsmith._errors import StudyError

_GOALS = Path(__file__).with_name("_goals")


def _parser() -> argparse.ArgumentParser:
    """Return the parser of all commands and their options."""
    parser = argparse.ArgumentParser(
        prog="stepsmith", description="Discover iterative algorithms.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"stepsmith {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    run = commands.add_parser(
        "run",
        help="run the whole workflow on some studies",
        epilog="Options after -- go to Snakemake.",
    )
    run.add_argument("studies", nargs="*", metavar="STUDY", help="default: those of config.yaml")
    run.add_argument("--out", metavar="DIR", help="where results go (default: results)")
    run.add_argument("--verbose", action="store_true", help="show Snakemake's own log")

    tune = commands.add_parser("tune", help="tune and score one rule", allow_abbrev=False)
    tune.add_argument("study", metavar="STUDY")
    tune.add_argument(
        "rule", metavar="RULE", help="the step, such as 'c*g + c*dx'; each c is tuned"
    )
    tune.add_argument(
        "--tuner", metavar="NAME", help="fast, scip or certified (default: the study's)"
    )
    tune.add_argument("--json", action="store_true", help="print the fit as JSON")

    check = commands.add_parser("check", help="validate a study and estimate its cost")
    check.add_argument("study", metavar="STUDY")

    init = commands.add_parser("init", help="write a commented starter study")
    init.add_argument(
        "study", metavar="STUDY", nargs="?", default="study.yaml", help="default: study.yaml"
    )
    goals = sorted(path.parent.name for path in _GOALS.glob("*/starter.yaml"))
    init.add_argument("--goal", choices=goals, default="rule", help="default: rule")
    return parser


def _parse(words: list[str]) -> tuple[argparse.Namespace, list[str]]:
    """Return our own arguments, and the options after `run ... --`, which are Snakemake's."""
    command = words[0] if words else None
    passed_on: list[str] = []
    if command == "run" and "--" in words:
        cut = words.index("--")
        words, passed_on = words[:cut], words[cut + 1 :]
    if command == "tune":
        # A space in front keeps argparse from taking -0.1*g for an option.
        words = [f" {word}" if _is_negative_rule(word) else word for word in words]
    return _parser().parse_args(words), passed_on


def _is_negative_rule(word: str) -> bool:
    """Return whether the word begins with a minus sign, and is no option of `tune`."""
    return word.startswith("-") and not word.startswith("--") and word != "-h"


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code. Bad input gives 2, and one line on the cause."""
    arguments, passed_on = _parse(list(sys.argv[1:] if argv is None else argv))
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    # Only our own logger: Snakemake's, which `run` brings into this process, has its handlers.
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("stepsmith: %(message)s"))
    logging.getLogger("stepsmith").addHandler(handler)
    try:
        if arguments.command == "run":
            from stepsmith._launcher import run_workflow

            return run_workflow(arguments.studies, arguments.out, passed_on, arguments.verbose)
        if arguments.command == "tune":
            print(_tune(arguments.study, arguments.rule.strip(), arguments.tuner, arguments.json))
        elif arguments.command == "check":
            from stepsmith._check import check_report

            print(check_report(arguments.study))
        else:
            print(_init(arguments.study, arguments.goal))
    except (StudyError, OSError) as error:
        print(f"stepsmith: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130  # as a shell reports Ctrl-C
    finally:
        logging.getLogger("stepsmith").removeHandler(handler)
    return 0


def _tune(path: str, rule: str, tuner: str | None, as_json: bool) -> str:
    """Tune one rule on the study at `path`, and return the text to print."""
    from stepsmith._api import load_study, tune
    from stepsmith._files.stored import to_json
    from stepsmith._search.fit import to_record

    fit = tune(load_study(path), rule, tuner)
    if as_json:
        return to_json(to_record(fit))
    fields = {"rule": fit.rule or "none", "score": f"{fit.score:.7g}", "status": fit.status}
    if fit.lower_bound > -float("inf"):
        fields["lower bound"] = f"{fit.lower_bound:.7g}"
    fields["note"] = fit.note
    return "\n".join(f"{name + ':':13}{value}" for name, value in fields.items() if value)


def _init(path: str, goal: str) -> str:
    """Write the goal's starter study to `path`, and return the text to print."""
    starter = (_GOALS / goal / "starter.yaml").read_text(encoding="utf-8")
    target = Path(path)
    if target.exists():
        raise StudyError(f"{path}: this already exists; give another name")
    target.parent.mkdir(parents=True, exist_ok=True)
    with target.open("x", encoding="utf-8") as stream:
        stream.write(starter)
    return f"Wrote {path}. Edit it, then use `stepsmith check` and `stepsmith run` on it."
