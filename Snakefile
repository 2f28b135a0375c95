# model -> reduced models (cached in results/roms) -> notebooks -> tables/ and figures/
# docs/study.md explains the parameters; relmor/workflow/plan.py turns them into jobs.

from relmor.workflow.plan import TABLE
from relmor.workflow.start import JOB, results, start

plan = start(workflow.basedir, config, workflow.is_main_process)
NOTEBOOKS = plan.checkout / "notebooks"
EXAMPLE = "results/examples/{example}"


report: "docs/captions/workflow.rst"


wildcard_constraints:
    example=r"\w+",
    method=r"\w+",
    solver="[a-z]+",


localrules:
    all,
    publish,
    sweep,


rule all:
    input:
        "results/published.json",
        "results/executed/theory.ipynb",


rule reduce:
    """Reduce one example by one method to every order, so that factorisations are shared."""
    output:
        f"{EXAMPLE}/reduced/{{method}}.json",
    log:
        "results/logs/{example}/reduce_{method}.log",
    conda:
        "environment.yml"
    threads: 1
    priority: 1
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        run=JOB,
        job=lambda w: plan.reduction(w.example, w.method),
    shell:
        "{params.run:q} reduce {params.job:q} {output:q} > {log:q} 2>&1"


use rule reduce as stopwatch with:
    output:
        f"{EXAMPLE}/timed/{{method}}-{{solver}}.json",
    log:
        "results/logs/{example}/time_{method}_{solver}.log",
    priority: 2
    resources:
        mem_mb=lambda w: 4000 if w.solver == "dense" else 2000,
        runtime=60,
    params:
        run=JOB,
        job=lambda w: plan.stopwatch(w.example, w.method, w.solver),


rule accuracy:
    """Tables 1, 3 and 5; Figures 1, 2, 4 and 5."""
    input:
        lambda w: plan.reduced(w.example, "accuracy"),
        plan.printed_values,
        notebook=NOTEBOOKS / "02_accuracy.ipynb",
    output:
        *results(EXAMPLE, "accuracy"),
        executed="results/executed/{example}/accuracy.ipynb",
    log:
        "results/logs/{example}/accuracy.log",
    conda:
        "environment.yml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        run=JOB,
        job=lambda w: plan.notebook(w.example, "accuracy"),
    shell:
        "{params.run:q} notebook {params.job:q} {input.notebook:q} {output.executed:q}"
        " > {log:q} 2>&1"


use rule accuracy as loop_shaping with:
    input:
        lambda w: plan.reduced(w.example, "loop_shaping"),
        plan.printed_values,
        notebook=NOTEBOOKS / "03_loop_shaping.ipynb",
    output:
        *results(EXAMPLE, "loop_shaping"),
        executed="results/executed/{example}/loop_shaping.ipynb",
    log:
        "results/logs/{example}/loop_shaping.log",
    params:
        run=JOB,
        job=lambda w: plan.notebook(w.example, "loop_shaping"),


use rule accuracy as timing with:
    input:
        lambda w: plan.reduced(w.example, "timing"),
        plan.printed_values,
        notebook=NOTEBOOKS / "04_timing.ipynb",
    output:
        *results(EXAMPLE, "timing"),
        executed="results/executed/{example}/timing.ipynb",
    log:
        "results/logs/{example}/timing.log",
    params:
        run=JOB,
        job=lambda w: plan.notebook(w.example, "timing"),


use rule accuracy as search with:
    input:
        lambda w: plan.reduced(w.example, "search"),
        notebook=NOTEBOOKS / "05_search.ipynb",
    output:
        *results(EXAMPLE, "search"),
        executed="results/executed/{example}/search.ipynb",
    log:
        "results/logs/{example}/search.log",
    priority: 1
    params:
        run=JOB,
        job=lambda w: plan.notebook(w.example, "search"),


use rule accuracy as theory with:
    input:
        notebook=NOTEBOOKS / "01_theory.ipynb",
    output:
        executed="results/executed/theory.ipynb",
    log:
        "results/logs/theory.log",
    params:
        run=JOB,
        job=lambda w: plan.running({}, "study/printed.py", "control"),


use rule accuracy as reproduction with:
    input:
        list(plan.evidence().values()),
        notebook=NOTEBOOKS / "06_reproduction.ipynb",
    output:
        report(
            "results/reproduction/reproduction.md",
            caption="docs/captions/reproduction.rst",
            category="claims",
        ),
        multiext("results/reproduction/theory", *TABLE),
        executed="results/executed/reproduction.ipynb",
    log:
        "results/logs/reproduction.log",
    params:
        run=JOB,
        job=lambda w: plan.reproduction(),


rule publish:
    """Copy the results to tables/, figures/ and docs/, once all of them are there."""
    input:
        list(plan.published()),
    output:
        "results/published.json",
    log:
        "results/logs/publish.log",
    conda:
        "environment.yml"
    params:
        run=JOB,
        job=lambda w: plan.publication(),
    shell:
        "{params.run:q} publish {params.job:q} > {log:q} 2>&1"


use rule reduce as sweep_point with:
    output:
        "results/sweep/seed{seed}_eps{eps}.json",
    log:
        "results/logs/sweep/seed{seed}_eps{eps}.log",
    params:
        run=JOB,
        job=lambda w: plan.sweep_point(w.seed, w.eps),


rule sweep:
    """Collect one reduction for each seed and eps of the `sweep` section."""
    input:
        lambda w: plan.sweep_points(),
    output:
        "results/sweep.csv",
    log:
        "results/logs/sweep.log",
    conda:
        "environment.yml"
    params:
        run=JOB,
    shell:
        "{params.run:q} collect {{}} {output:q} {input:q} > {log:q} 2>&1"
