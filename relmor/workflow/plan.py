"""What a run of the workflow consists of. Nothing here is slow, and nothing writes a file."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import compress
from pathlib import Path
from typing import Any

from relmor.errors import RelmorError
from relmor.files import slug
from relmor.io.benchmarks import ModelUnavailable
from relmor.reduction.catalogue import METHODS
from relmor.study import paper
from relmor.study.digests import REDUCTION_CODE, code_digest, file_digest, library_digest
from relmor.workflow.config import read_config
from relmor.workflow.contents import FILTER, NOTEBOOKS, SUFFIXES, THEORY
from relmor.workflow.example import Example, located_method, method_checksum, method_files
from relmor.workflow.job_files import Job, cells_digest
from relmor.workflow.publish import Publication, describe_changes, published_settings
from relmor.workflow.results_page import PAGES, Result

REPRODUCTION = "results/reproduction"

_REUSES = {"controller": ("loop_shaping",), "starts": ("loop_shaping", "search")}
"""The notebooks that make some of a notebook's reduced models, and so run before it."""
_MODEL_KEYS = ("model", "sha256", "shift", "var", "inputs", "outputs", "dt")
_SEARCH_KEYS = ("eps", "seed", "starts", "max_steps")
_WITHOUT_EXAMPLE = {"filter": "FIR filter", "theory": "the formulas"}
"""What provenance.json calls them. No example's key has a space."""


class Plan:
    """The jobs for one configuration.

    Two `overrides` are no settings: `file` is the configuration, and `cache` the folder that
    holds the reduced models.
    """

    def __init__(self, checkout: str, overrides: Mapping[str, Any]) -> None:
        self.checkout = Path(checkout)
        self.printed_values = paper.PRINTED_VALUES
        overrides = dict(overrides)
        default = "config.yaml" if os.path.exists("config.yaml") else self.checkout / "config.yaml"
        self.has_theory = "file" not in overrides
        path = Path(str(overrides.pop("file", default)))
        self.cache = str(overrides.pop("cache", "results"))
        config = read_config(path, overrides)
        config.pop("files", None)  # only an archive needs them
        self.sweep = config.pop("sweep", {})
        self.filter = config.pop("filter", {})
        if self.sweep:
            self.sweep["method"] = located_method(self.sweep["method"], path.parent)
        self.examples: dict[str, Example] = {}
        self.unavailable: dict[str, str] = {}
        for name, own in config.pop("examples").items():
            try:
                example = Example.of(name, {**config, **(own or {})}, path.parent)
            except ModelUnavailable as error:
                self.unavailable[name] = str(error)
                continue
            if slug(name).lower() in map(str.lower, self.examples):
                raise RelmorError(f"{path}: two examples would both be saved as {slug(name)}")
            self.examples[slug(name)] = example
        self._earlier_settings = published_settings()

    # The jobs

    def reduction(self, example: str) -> Job:
        """Return the job that makes the reduced models which an example's notebooks share."""
        settings = self.examples[example].settings
        special = [settings[key] for key in ("response_order", "error_order")]
        if "crossover" in settings:
            special.append(settings["loop_order"])
        orders = dict.fromkeys(settings["methods"], sorted({*settings["orders"], *special}))
        timing = settings.get("timing_order")
        timed = [[method, "auto", timing] for method in settings["methods"] if timing]
        code = self.examples[example].method_code
        return self._reducing(f"{example}/reduce", example, code, timed=timed, orders=orders)

    def stopwatch(self, example: str, method: str, solver: str) -> Job:
        """Return the job that times one method as the paper ran it."""
        timed = [[method, solver, self.examples[example].settings["timing_order"]]]
        job = self._reducing(f"{example}/time_{method}_{solver}", example, timed=timed)
        if not METHODS[method].is_iterative:
            for key in ("seed", "starts", "max_steps"):
                del job.arguments["experiment"][key]
        return job

    def notebook(self, example: str, notebook: str) -> Job:
        """Return the job that runs a notebook for an example."""
        chosen = self.examples[example]
        parameters = chosen.experiment() | {"selection": chosen.selection, "name": chosen.name}
        entry = NOTEBOOKS[notebook]
        parameters |= {key: chosen.settings.get(key) for key in entry.parameters}
        parameters |= {"results": self.cache, "output": f"results/examples/{example}"}
        checksums = [chosen.checksum, chosen.method_code if "methods" in parameters else ""]
        return self._running(f"{example}/{notebook}", entry.file, parameters, entry.skip, checksums)

    def theory(self) -> Job:
        """Return the job that runs the paper's formulas."""
        return self._running("theory", THEORY.file, {"output": "results/theory"})

    def filtering(self) -> Job:
        """Return the job that reduces the FIR filter."""
        return self._running("filter", FILTER.file, {**self.filter, "output": "results/filter"})

    def reproduction(self) -> Job:
        """Return the job that judges the paper's claims."""
        tables = self.evidence()
        known = self._earlier_settings | self._settings(self.fresh())
        settings = {stem: known.get(f"tables/{stem}", {}) for stem in tables}
        parameters = {"tables": tables, "settings": settings, "output": REPRODUCTION}
        return self._running("reproduction", "06_reproduction.ipynb", parameters)

    def page(self, page: str) -> Job:
        """Return the job that writes one of the `PAGES`."""
        arguments: dict[str, Any] = {
            "page": page,
            "results": self.results(),
            "checkout": str(self.checkout),
        }
        arguments["has_verdicts"] = self._has_verdicts()
        return Job("page", f"pages/{page}", arguments, code_digest("workflow/results_page.py"))

    def publication(self, place: str | None = None) -> Publication:
        """Return how every result gets to its place, or only the one that has a file at `place`."""
        made = [each for each in self.fresh() if place in (None, *each.files().values())]
        files = {source: to for source, to in self.published().items() if place in (None, to)}
        for each in made:
            files |= each.files()
        examples = self._examples()
        library = {"relmor": library_digest()}
        provenance = {}
        for key in dict.fromkeys(map(_provenance_key, made)):
            methods = self.examples[key].settings["methods"] if key in self.examples else []
            code = {file.name: file_digest(file) for file in method_files(methods)}
            provenance[key] = {"settings": examples[key], "code": library | code}
        return Publication(files, self._settings(made), provenance, str(self.checkout))

    def sweep_point(self, seed: str, eps: str) -> Job:
        """Return the job for one point of the sweep."""
        name = f"sweep_seed{seed}_eps{eps}"
        example = slug(self.sweep["example"])
        orders = {self.sweep["method"]: [self.sweep["order"]]}
        job = self._reducing(name, example, method_checksum(orders), orders=orders)
        job.arguments["experiment"].update(seed=int(seed), eps=float(eps))
        return job

    def collection(self) -> Job:
        """Return the job that makes one table of the sweep's points."""
        if slug(self.sweep.get("example", "")) not in self.examples:
            raise RelmorError("the sweep needs a `sweep` section that names an available example")
        points = ((seed, eps) for eps in self.sweep["eps"] for seed in self.sweep["seeds"])
        files = [f"results/sweep/seed{seed}_eps{eps}.json" for seed, eps in points]
        return Job("collect", "sweep", {"points": files})

    # What jobs wait for

    def prerequisites(self, example: str, notebook: str, is_shared: bool) -> list[str]:
        """Return the files of the jobs whose cached models a notebook reads.

        It can make each model itself, so it waits for another job only if that `is_shared` with
        the rest of the study.
        """
        chosen = self.examples[example]
        folder = f"results/examples/{example}"
        ways = paper.ways_to_time(chosen.settings["methods"]) if notebook == "timing" else []
        files = [f"{folder}/timed/{m}-{solver}.json" for m, solver in ways if solver != "auto"]
        if is_shared:
            earlier = [name for name in _REUSES.get(notebook, ()) if name in chosen.notebooks]
            files += [f"results/executed/{example}/{name}.ipynb" for name in earlier]
            files += [f"{folder}/reduced.json"]
        return files

    def evidence(self) -> dict[str, str]:
        """Map each CSV table to this run's copy, or else to the committed one."""
        return {each.stem: f"{each.source}.csv" for each in self.results() if each.kind == "table"}

    def shown(self) -> list[str]:
        """Return the files whose text the results page holds."""
        tables = [f"{each.source}.md" for each in self.results() if each.kind == "table"]
        return [*tables, *sorted(map(str, self.checkout.glob("docs/captions/*.rst")))]

    # The results

    def fresh(self) -> Iterator[Result]:
        """Yield each table and figure of this run."""
        for key, example in self.examples.items():
            for notebook in map(NOTEBOOKS.__getitem__, example.notebooks):
                for kind, name in notebook.results():
                    if example.publishes(name):
                        stem = example.stem(key, name)
                        source = f"results/examples/{key}/{name}"
                        yield Result(kind, name, example.name, notebook.file, stem, source)
        for notebook in compress((FILTER, THEORY), (self.filter, self.has_theory)):
            for kind, name in notebook.results():
                yield Result(kind, name, "", notebook.file, name, f"results/{name}/{name}")

    def results(self) -> list[Result]:
        """Return the study's committed results that this run does not remake, then its own."""
        fresh = list(self.fresh())
        kept = []
        places = {result.place for result in fresh}
        owners = [(name, notebook) for name in paper.EXAMPLES for notebook in NOTEBOOKS.values()]
        for example, notebook in [*owners, ("", FILTER), ("", THEORY)]:
            for kind, name in notebook.results():
                stem = paper.stem(example, name) if example else name
                result = Result(kind, name, example, notebook.file, stem, f"{kind}s/{stem}")
                files = (result.place + suffix for suffix in SUFFIXES[kind][:2])
                if result.place not in places and all(map(os.path.exists, files)):
                    kept.append(result)
        return kept + fresh

    def destinations(self) -> dict[str, str]:
        """Map each file of this run's tables and figures to its place."""
        return {source: to for result in self.fresh() for source, to in result.files().items()}

    def published(self) -> dict[str, str]:
        """Map every file that this run publishes to its place."""
        pages = {f"results/pages/{page}.md": place for page, place in PAGES.items()}
        if self._has_verdicts():
            pages[f"{REPRODUCTION}/reproduction.md"] = "docs/reproduction.md"
        return self.destinations() | pages

    def target_pattern(self) -> str:
        """Return a regular expression for the published files that this run can make."""
        return "|".join(map(re.escape, self.published().values()))

    # What a run says at its end

    def shortfall(self) -> str:
        """Say what this run leaves as it was, and why."""
        return "".join(
            f"\nNot rerun: {name}. Its tables and figures are left as they were, because {reason}\n"
            for name, reason in self.unavailable.items()
        )

    def replacements(self) -> str:
        """Say which results now have other settings than at the start, and which lag behind."""
        now = published_settings()
        examples = self._examples()
        ours = [each for each in self.results() if _provenance_key(each) in examples]
        wanted = {place: now.get(place, {}) | each for place, each in self._settings(ours).items()}
        lines = []
        if replaced := describe_changes(self._earlier_settings, now):
            lines += ["", "Replaced by results with other settings:", *replaced]
        if replaced and (left := describe_changes(now, wanted)):
            lines += ["Left as they were, although their example's settings have changed:", *left]
        return "".join(f"{line}\n" for line in lines)

    def _settings(self, results: Iterable[Result]) -> dict[str, dict[str, Any]]:
        """Map each result's place to those of its example's settings that it depends on."""
        examples = self._examples()
        found = {}
        for result in results:
            notebooks = (*NOTEBOOKS.values(), FILTER, THEORY)
            maker = next(each for each in notebooks if (result.kind, result.name) in each.results())
            own = examples[_provenance_key(result)]
            keys = (*_MODEL_KEYS, *_SEARCH_KEYS, *maker.parameters)
            found[result.place] = {key: own[key] for key in keys if key in own}
        return found

    def _has_verdicts(self) -> bool:
        """Say whether there is a claim to judge: on the formulas, or on the paper's methods."""
        return "theory" in self.evidence() or any(
            example.is_from_paper and {*paper.SOLVERS} <= {*example.settings["methods"]}
            for example in self.examples.values()
        )

    def _examples(self) -> dict[str, dict[str, Any]]:
        examples = {
            key: {"sha256": example.checksum or "a formula", **example.recorded}
            for key, example in self.examples.items()
        }
        examples |= {_WITHOUT_EXAMPLE["filter"]: self.filter} if self.filter else {}
        return examples | {_WITHOUT_EXAMPLE["theory"]: {}}

    def _reducing(self, name: str, example: str, method_code: str = "", **work: Any) -> Job:
        chosen = self.examples[example]
        experiment = chosen.experiment() | chosen.selection | {"results": self.cache}
        depends_on = [chosen.checksum, method_code, code_digest(*REDUCTION_CODE)]
        return Job("reduce", name, {"experiment": experiment, **work}, depends_on)

    def _running(
        self,
        name: str,
        file: str,
        parameters: Mapping[str, Any],
        skip: tuple[str, ...] = (),
        checksums: list[str] | None = None,
    ) -> Job:
        source = self.checkout / "notebooks" / file
        skip = ("worked-case", *skip)
        code = [cells_digest(source, skip), code_digest(*REDUCTION_CODE, "render", "study")]
        arguments = {"source": str(source), "parameters": parameters, "skip": skip}
        return Job("notebook", name, arguments, [*(checksums or []), *code])


def _provenance_key(result: Result) -> str:
    return slug(result.example) if result.example else _WITHOUT_EXAMPLE[result.name]
