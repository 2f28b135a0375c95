"""What a run of the workflow consists of. The Snakefile only asks; nothing here is slow."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relmor.errors import RelmorError
from relmor.files import slug
from relmor.methods.catalogue import METHODS
from relmor.models import benchmarks
from relmor.study import paper
from relmor.study.digests import REDUCTION_CODE, code_digest, file_digest
from relmor.workflow.config import read_config

TABLE, FIGURE = (".csv", ".md", ".tex"), (".pdf", ".png")
REPRODUCTION = "results/reproduction"

RESULTS = {
    "accuracy": (["errors", "convergence"], ["orders", "response", "relative_error"]),
    "loop_shaping": (["robustness"], ["loop"]),
    "timing": (["timing"], []),
    "search": (["ifwhmora", "stationarity", "seeds", "eps"], ["history", "seeds", "eps"]),
}
"""The tables and the figures that each notebook makes for one example."""

_SWITCHES = {"loop_shaping": "crossover", "timing": "timing_order", "search": "search"}
_SEARCH = ("seed", "starts", "max_steps")
_PARAMETERS = {
    "accuracy": ("methods", "orders", "response_order", "error_order"),
    "loop_shaping": ("methods", "loop_order", "crossover"),
    "timing": ("methods", "timing_order"),
    "search": ("orders", "error_order"),
}
_CODE = {
    "accuracy": ("render", "study"),
    "loop_shaping": ("render", "study"),
    "timing": ("render", "study"),
    "search": ("render", "study"),
}
_DEFAULTS = {
    "methods": ["bt", "bst", "tsia", "irhmora", "optimal"],
    "shift": 0,
    "eps": "auto",
    "seed": 0,
    "starts": 8,
    "max_steps": 200,
}


@dataclass(frozen=True)
class Example:
    """One entry of `examples`, with every default filled in."""

    name: str
    settings: dict[str, Any]
    checksum: str

    @property
    def is_from_paper(self) -> bool:
        """Whether its results get the paper's table and figure numbers."""
        model = self.settings["model"]
        return model == self.name and paper.is_example(model, self.settings["shift"])

    @property
    def notebooks(self) -> list[str]:
        """The notebooks that run for it."""
        return [name for name in RESULTS if self.settings.get(_SWITCHES.get(name, "orders"))]

    def experiment(self, searches: bool = True) -> dict[str, Any]:
        """Return the arguments of its `Experiment`; only those that matter without `searches`."""
        chosen = {key: self.settings[key] for key in ("model", "shift", "eps", *_SEARCH * searches)}
        return {**chosen, "eps": None if chosen["eps"] == "auto" else chosen["eps"]}


class Plan:
    """The jobs for one configuration. A job is JSON, and Snakemake reruns it when that changes."""

    def __init__(self, checkout: str, overrides: Mapping[str, Any]) -> None:
        self.checkout = Path(checkout)
        self.printed_values = paper.PRINTED_VALUES
        overrides = dict(overrides)
        default = (
            Path("config.yaml") if Path("config.yaml").exists() else self.checkout / "config.yaml"
        )
        path = Path(str(overrides.pop("file", default)))
        config = read_config(path, overrides)
        self.sweep = config.pop("sweep", {})
        self.examples: dict[str, Example] = {}
        self.unavailable: dict[str, str] = {}
        for name, own in config.pop("examples").items():
            try:
                example = _example(name, {**_DEFAULTS, **config, **(own or {})}, path.parent)
            except benchmarks.ModelUnavailable as error:
                self.unavailable[name] = str(error)
                continue
            if slug(name).lower() in map(str.lower, self.examples):
                raise RelmorError(f"{path}: two examples would both be saved as {slug(name)}")
            self.examples[slug(name)] = example

    def reduction(self, example: str, method: str) -> str:
        """Return the job that reduces an example by one method, to every order needed."""
        settings = self.examples[example].settings
        special = [settings[key] for key in ("response_order", "error_order")]
        special += [settings["loop_order"]] * ("crossover" in settings)
        orders = sorted({*settings["orders"], *special})
        return self._reducing(example, method, orders=orders)

    def stopwatch(self, example: str, method: str, solver: str) -> str:
        """Return the job that times one method."""
        order = self.examples[example].settings["timing_order"]
        return self._reducing(example, method, order=order, solver=solver)

    def sweep_point(self, seed: str, eps: str) -> str:
        """Return the job for one point of the sweep."""
        example, order = slug(self.sweep["example"]), self.sweep["order"]
        job = json.loads(self._reducing(example, self.sweep["method"], orders=[order]))
        job["experiment"] |= {"seed": int(seed), "eps": float(eps)}
        return json.dumps(job)

    def sweep_points(self) -> list[str]:
        """Return the files of the sweep's jobs."""
        if slug(self.sweep.get("example", "")) not in self.examples:
            raise RelmorError("the sweep needs a `sweep` section that names an available example")
        points = ((seed, eps) for eps in self.sweep["eps"] for seed in self.sweep["seeds"])
        return [f"results/sweep/seed{seed}_eps{eps}.json" for seed, eps in points]

    def notebook(self, example: str, notebook: str) -> str:
        """Return the job that runs a notebook for an example."""
        chosen = self.examples[example]
        parameters = chosen.experiment() | {"name": chosen.name, "results": "results"}
        parameters |= {key: chosen.settings[key] for key in _PARAMETERS[notebook]}
        parameters["output"] = f"results/examples/{example}"
        return self.running(parameters, *_CODE[notebook], model=chosen.checksum)

    def running(self, parameters: Mapping[str, Any], *code: str, model: str = "") -> str:
        """Return the job that runs any notebook."""
        depends_on = [model, code_digest(*REDUCTION_CODE, *code)]
        return json.dumps({"parameters": parameters, "depends_on": depends_on})

    def reduced(self, example: str, notebook: str) -> list[str]:
        """Return the files of the jobs whose cached models a notebook reads."""
        methods, folder = self.examples[example].settings["methods"], f"results/examples/{example}"
        if notebook == "timing":
            return [
                f"{folder}/timed/{m}-{solver}.json" for m, solver in paper.ways_to_time(methods)
            ]
        if notebook == "search":
            methods = ["bst", "tsia", "ifwhmora", "irhmora", "optimal"]
        return [f"{folder}/reduced/{method}.json" for method in methods]

    def destinations(self) -> dict[str, str]:
        """Map each table and figure of the examples to its place in `tables` or `figures`."""
        places = {}
        for key, example in self.examples.items():
            for notebook in example.notebooks:
                tables, figures = RESULTS[notebook]
                for folder, names, suffixes in (
                    ("tables", tables, TABLE),
                    ("figures", figures, FIGURE),
                ):
                    for name in names:
                        for suffix in suffixes:
                            source = f"results/examples/{key}/{name}{suffix}"
                            places[source] = f"{folder}/{_stem(key, example, name)}{suffix}"
        return places

    def evidence(self) -> dict[str, str]:
        """Map each CSV table to its newest copy: this run's, or else the committed one."""
        fresh = {Path(new): old for old, new in self.destinations().items() if new.endswith(".csv")}
        kept = [
            path
            for name in paper.EXAMPLES
            if name not in self.examples or not self.examples[name].is_from_paper
            for tables, _ in RESULTS.values()
            for table in tables
            if (path := Path(f"tables/{paper.stem(name, table)}.csv")).exists()
        ]
        return {path.stem: str(path) for path in kept} | {p.stem: s for p, s in fresh.items()}

    def reproduction(self) -> str:
        """Return the job that judges the paper's claims."""
        parameters = {"tables": self.evidence(), "output": REPRODUCTION}
        return self.running(parameters, "render", "study")

    def published(self) -> dict[str, str]:
        """Map every result to its place."""
        files = self.destinations() | {f"{REPRODUCTION}/reproduction.md": "docs/reproduction.md"}
        return files | {f"{REPRODUCTION}/theory{end}": f"tables/theory{end}" for end in TABLE}

    def publication(self) -> str:
        """Return the job that puts the results in their places, and records how they came about."""
        examples = {
            key: {"sha256": example.checksum or "a formula", **example.settings}
            | {"model": Path(example.settings["model"]).name}
            for key, example in self.examples.items()
        }
        return json.dumps({"files": self.published(), "examples": examples})

    def shortfall(self) -> str:
        """Say what this run leaves as it was, and why."""
        return "".join(
            f"\nNot rerun: {name}. Its tables and figures are left as they were, because {reason}\n"
            for name, reason in self.unavailable.items()
        )

    def _reducing(self, example: str, method: str, **details: Any) -> str:
        chosen = self.examples[example]
        experiment = chosen.experiment(searches=METHODS[method].is_iterative)
        depends_on = [chosen.checksum, code_digest(*REDUCTION_CODE)]
        job = {"experiment": experiment, "method": method, **details, "depends_on": depends_on}
        return json.dumps(job)


def _example(name: str, settings: dict[str, Any], folder: Path) -> Example:
    model = settings.setdefault("model", name)
    if name.lower() in benchmarks.NAMES and model != name:
        raise RelmorError(f"the example name {name} is reserved for the paper's model")
    if "orders" not in settings:
        raise RelmorError(f"the example {name} needs `orders`")
    if model in benchmarks.NAMES:
        path = benchmarks.locate(model)
    else:
        path = folder / Path(model).expanduser()
        settings["model"] = str(path)
        if not path.exists():
            raise benchmarks.ModelUnavailable(f"its model {path} does not exist")
    for key in ("response_order", "error_order", "loop_order"):
        settings.setdefault(key, max(settings["orders"]))
    return Example(name, settings, file_digest(path) if path else "")


def _stem(key: str, example: Example, result: str) -> str:
    if example.is_from_paper:
        return paper.stem(key, result)
    return f"{key}_shifted_{result}" if key in benchmarks.NAMES else f"{key}_{result}"
