# model -> reduced models (cached in results/roms) -> notebooks -> tables/, figures/ and docs/
# docs/study.md explains the parameters; relmor/workflow/plan.py turns them into jobs.

from relmor.workflow.contents import FILTER, NOTEBOOKS, THEORY
from relmor.workflow.start import begin, is_whole_study, planned, publishing, results, software

plan = planned(workflow, config)
JOB, ENVIRONMENT = software(workflow)
EXAMPLE = "results/examples/{example}"


report: "docs/captions/workflow.rst"


wildcard_constraints:
    example=r"\w+",
    method=r"\w+",
    solver="[a-z]+",
    place=plan.target_pattern(),


localrules:
    all,
    results_page,
    publish,
    publish_one,
    sweep,


onstart:
    begin(plan)


rule all:
    input:
        "results/published.json",


rule reduce:
    """Reduce one example by every method to every order, so that factorisations are shared."""
    input:
        job=lambda w: plan.reduction(w.example).file(),
    output:
        main=f"{EXAMPLE}/reduced.json",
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
    shell:
        "{params.run:q} {threads} {input.job:q} {output.main:q} > {log:q} 2>&1"


use rule reduce as stopwatch with:
    input:
        job=lambda w: plan.stopwatch(w.example, w.method, w.solver).file(),
    output:
        main=f"{EXAMPLE}/timed/{{method}}-{{solver}}.json",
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
            lambda w, name=name: plan.prerequisites(w.example, name, is_whole_study(workflow, plan)),
            plan.printed_values,
            job=lambda w, name=name: plan.notebook(w.example, name).file(),
        output:
            *results(EXAMPLE, notebook),
            main=f"results/executed/{{example}}/{name}.ipynb",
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
            "{params.run:q} {threads} {input.job:q} {output.main:q} > {log:q} 2>&1"


use rule accuracy as theory with:
    input:
        job=lambda w: plan.theory().file(),
    output:
        *results("results/theory", THEORY, category="claims"),
        main="results/executed/theory.ipynb",
    log:
        "results/logs/theory.log",


use rule accuracy as fir_filter with:
    input:
        job=lambda w: plan.filtering().file(),
    output:
        *results("results/filter", FILTER, category="filter"),
        main="results/executed/filter.ipynb",
    log:
        "results/logs/filter.log",


use rule accuracy as reproduction with:
    input:
        list(plan.evidence().values()),
        job=lambda w: plan.reproduction().file(),
    output:
        report(
            "results/reproduction/reproduction.md",
            caption="docs/captions/reproduction.rst",
            category="claims",
        ),
        main="results/executed/reproduction.ipynb",
    log:
        "results/logs/reproduction.log",


use rule reduce as results_page with:
    input:
        plan.shown(),
        job=lambda w: plan.page(w.page).file(),
    output:
        main="results/pages/{page}.md",
    log:
        "results/logs/pages/{page}.log",


# Copies the results to tables/, figures/ and docs/, once all of them are there.
use rule reduce as publish with:
    input:
        unpack(lambda w: publishing(plan)),
    output:
        main="results/published.json",
    log:
        "results/logs/publish.log",


# Makes each of them a target, such as tables/table3.csv.
use rule reduce as publish_one with:
    input:
        unpack(lambda w: publishing(plan, w.place)),
    output:
        main=update("{place}"),
    log:
        "results/logs/{place}.log",


use rule reduce as sweep_point with:
    input:
        job=lambda w: plan.sweep_point(w.seed, w.eps).file(),
    output:
        main="results/sweep/seed{seed}_eps{eps}.json",
    log:
        "results/logs/sweep/seed{seed}_eps{eps}.log",


# Collects one reduction for each seed and eps of the `sweep` section.
use rule reduce as sweep with:
    input:
        lambda w: plan.collection().arguments["points"],
        job=lambda w: plan.collection().file(),
    output:
        main="results/sweep.csv",
    log:
        "results/logs/sweep.log",
