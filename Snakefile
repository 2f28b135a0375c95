# model -> reduced models (cached in results/roms) -> notebooks -> tables/, figures/ and docs/
# docs/study.md explains the parameters; relmor/workflow/plan.py turns them into jobs.

from relmor.workflow.contents import FILTER, NOTEBOOKS, SUFFIXES
from relmor.workflow.start import results, software, start

plan = start(workflow.basedir, config, workflow.is_main_process)
JOB, ENVIRONMENT = software(workflow)
SOURCES = plan.checkout / "notebooks"
EXAMPLE = "results/examples/{example}"


report: "docs/captions/workflow.rst"


wildcard_constraints:
    example=r"\w+",
    method=r"\w+",
    solver="[a-z]+",


localrules:
    all,
    results_page,
    publish,
    sweep,


rule all:
    input:
        "results/published.json",
        "results/executed/theory.ipynb",


rule reduce:
    """Reduce one example by every method to every order, so that factorisations are shared."""
    input:
        job=lambda w: plan.reduction(w.example),
    output:
        f"{EXAMPLE}/reduced.json",
    log:
        "results/logs/{example}/reduce.log",
    conda:
        ENVIRONMENT
    threads: 1
    priority: 6
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        run=JOB,
        kind="reduce",
    shell:
        "{params.run:q} {params.kind} {threads} {input.job:q} {output:q} > {log:q} 2>&1"


use rule reduce as stopwatch with:
    input:
        job=lambda w: plan.stopwatch(w.example, w.method, w.solver),
    output:
        f"{EXAMPLE}/timed/{{method}}-{{solver}}.json",
    log:
        "results/logs/{example}/time_{method}_{solver}.log",
    priority: 5
    resources:
        mem_mb=lambda w: 4000 if w.solver == "dense" else 2000,
        runtime=60,


for name, notebook in NOTEBOOKS.items():

    rule:
        name:
            name
        input:
            lambda w, name=name: plan.prerequisites(w.example, name),
            plan.printed_values,
            job=lambda w, name=name: plan.notebook(w.example, name),
            notebook=SOURCES / notebook.file,
        output:
            *results(EXAMPLE, notebook),
            executed=f"results/executed/{{example}}/{name}.ipynb",
        log:
            f"results/logs/{{example}}/{name}.log",
        conda:
            ENVIRONMENT
        threads: 1
        priority: notebook.priority
        resources:
            mem_mb=2000,
            runtime=30,
        params:
            run=JOB,
        shell:
            "{params.run:q} notebook {threads} {input.job:q} {input.notebook:q}"
            " {output.executed:q} > {log:q} 2>&1"


use rule accuracy as theory with:
    input:
        job=lambda w: plan.theory(),
        notebook=SOURCES / "01_theory.ipynb",
    output:
        executed="results/executed/theory.ipynb",
    log:
        "results/logs/theory.log",
    priority: 0


use rule accuracy as fir_filter with:
    input:
        job=lambda w: plan.filtering(),
        notebook=SOURCES / FILTER.file,
    output:
        *results("results/filter", FILTER, category="filter"),
        executed="results/executed/filter.ipynb",
    log:
        "results/logs/filter.log",


use rule accuracy as reproduction with:
    input:
        list(plan.evidence().values()),
        job=lambda w: plan.reproduction(),
        notebook=SOURCES / "06_reproduction.ipynb",
    output:
        report(
            "results/reproduction/reproduction.md",
            caption="docs/captions/reproduction.rst",
            category="claims",
        ),
        multiext("results/reproduction/theory", *SUFFIXES["table"]),
        executed="results/executed/reproduction.ipynb",
    log:
        "results/logs/reproduction.log",


use rule reduce as results_page with:
    input:
        plan.shown(),
        job=lambda w: plan.results_page(),
    output:
        "results/results.md",
    log:
        "results/logs/results_page.log",
    params:
        run=JOB,
        kind="results_page",


rule publish:
    """Copy the results to tables/, figures/ and docs/, once all of them are there."""
    input:
        list(plan.published()),
        job=lambda w: plan.publication(),
    output:
        "results/published.json",
    log:
        "results/logs/publish.log",
    conda:
        ENVIRONMENT
    params:
        run=JOB,
    shell:
        "{params.run:q} publish {threads} {input.job:q} > {log:q} 2>&1"


use rule reduce as sweep_point with:
    input:
        job=lambda w: plan.sweep_point(w.seed, w.eps),
    output:
        "results/sweep/seed{seed}_eps{eps}.json",
    log:
        "results/logs/sweep/seed{seed}_eps{eps}.log",


rule sweep:
    """Collect one reduction for each seed and eps of the `sweep` section."""
    input:
        lambda w: plan.sweep_points(),
    output:
        "results/sweep.csv",
    log:
        "results/logs/sweep.log",
    conda:
        ENVIRONMENT
    params:
        run=JOB,
    shell:
        "{params.run:q} collect {threads} {output:q} {input:q} > {log:q} 2>&1"
