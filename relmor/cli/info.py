"""`relmor info`: describe a model, or a measured frequency response."""

from argparse import Namespace

import numpy as np

from relmor.cli.options import loading, named
from relmor.cli.printing import show
from relmor.io.loading import load
from relmor.study.overview import Overview
from relmor.summary import Summary
from relmor.systems.frequency_data import FrequencyData, as_frequency_data, is_frequency_data


def run(options: Namespace) -> int:
    """Print the facts and the singular values; return the exit status."""
    with named(options.model):
        plant = load(options.model, **loading(options))
        if is_frequency_data(plant):
            show(_summary_of_data(as_frequency_data(plant)), options)
            return 0
        overview = Overview.of(plant, options.eps)
    sizes = {"states": plant.order, "inputs": plant.inputs, "outputs": plant.outputs}
    values = {"hankel": overview.hankel, "stochastic": overview.stochastic}
    show(Summary(overview.facts, {**sizes, "dt": plant.dt, **overview.numbers, **values}), options)
    if not options.json and (table := overview.table()).rows:
        print(f"\n{table.to_text()}")
    return 0


def _summary_of_data(data: FrequencyData) -> Summary:
    """Return what shows whether the units were read right."""
    omega = data.omega
    gains = np.linalg.norm(data.values, 2, axis=(1, 2))
    peak = int(gains.argmax())

    def at(k: int) -> str:
        hertz = f"{omega[k]:.4g} rad/s ({omega[k] / (2 * np.pi):.4g} Hz)"
        return f"{omega[k]:.4g} rad/sample" if data.dt is True else hertz

    signals = f"{data.inputs} input(s), {data.outputs} output(s)"
    sampling = "unknown" if data.dt is True else f"{data.dt:g} s"
    facts = {
        "size": f"a response at {omega.size:,} frequencies, {signals}",
        **({"sample time": sampling} if data.dt else {}),
        "range": f"from {at(0)} to {at(-1)}",
        "peak gain": f"{gains[peak]:.4g} at {at(peak)}",
        "least gain": f"{gains.min():.4g} at {at(int(gains.argmin()))}",
    }
    sizes = {"frequencies": omega.size, "inputs": data.inputs, "outputs": data.outputs}
    gain = {"peak_gain": gains[peak], "peak_frequency": omega[peak], "least_gain": gains.min()}
    return Summary(facts, {**sizes, "dt": data.dt, "band": (omega[0], omega[-1]), **gain})
