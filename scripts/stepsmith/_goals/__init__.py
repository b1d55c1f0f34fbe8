"""What a study is after. A goal is a package here, named by `goal.kind`, with one module a stage.

Each module is imported only by the jobs that need it, and only its edits redo them.

    definition    GOAL, a subclass of `_settings.schema.Goal`: options, defaults and grammar.
                  Every job imports it, so it needs nothing but NumPy and pydantic.
    searching     SPACE, a subclass of `_search.space.Space`: forms, and how one is tuned.
                  Snakemake itself imports it, so heavy libraries wait until they are used.
    judging       JUDGE, a subclass of `_judging.judge.Judge`: opponents, choice and evidence.
    publishing    the functions of `_reporting.report.Publisher`. It sees the judgement alone,
                  and runs in envs/base.yaml.
    plotting      `drawings(settings, judgement, minlp)`, which gives the function that draws each
                  Matplotlib figure, by the figure's name.
    starter.yaml  what `stepsmith init --goal` writes.
"""
