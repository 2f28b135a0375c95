import control
import numpy as np
import pytest

from relmor.loop.facts import loops_summary
from relmor.loop.family import Family
from relmor.loop.margins import margins_of
from relmor.loop.model_loop import ModelLoop
from relmor.render.design_page import loop_sections
from relmor.render.design_plots import LoopPlots, gamma_plot
from relmor.render.page import html_page
from relmor.summary import Summary
from relmor.systems.convert import as_system
from relmor.systems.frequency_data import FrequencyData

s = control.tf("s")
PLANT, K = 1 / (s + 1) ** 3, 1 + 0.3 / s


def test_the_phase_margin_and_the_load_response_can_be_read_off():
    loop = ModelLoop(as_system(PLANT), K)
    plots = LoopPlots(loop, margins_of(loop))
    (label,) = plots.bode().figure.axes[1].texts
    assert label.get_text() == f"{control.margin(PLANT * K)[1]:.0f}°"
    time, output = list(plots.steps())[1].figure.axes[0].lines[0].get_data()
    theirs = control.step_response(control.feedback(PLANT, K), np.linspace(0, time[-1], 2000))
    assert output == pytest.approx(np.interp(time, *theirs), abs=1e-4)


def page_of(plants, K, title="", facts=None):
    loops = Family.of(plants).loops(K)
    margins = {
        name: margins_of(loop) if loop.verdict.state == "stable" else None
        for name, loop in loops.items()
    }
    worst = list(loops)[-1]
    summary = Summary(facts or {}) + loops_summary(margins, worst, {})
    return html_page(title, {"Summary": [summary], **loop_sections(loops, margins, worst)})


def test_measured_data_get_no_step_responses():
    omega = np.geomspace(0.01, 100, 100)
    page = page_of(FrequencyData(omega, PLANT(1j * omega)), K)
    assert (page.count("<img"), "step" in page.split("<img")[0]) == (3, False)


def test_an_unstable_loop_gets_its_open_loop_and_text_stays_text():
    plants = {"<u>$^$": 0.01 * PLANT, "<s>": PLANT}
    page = page_of(plants, (20 * K).sample(0.1), "<b>", {"K": "<i>"})
    assert page.count("<img") == 4
    assert not any(text in page for text in ("<b>", "<i>", "<u>", "<s>", "Closed loop"))
    assert "<dt>for &lt;s&gt;</dt><dd>not stable" in page


def test_an_order_without_a_stable_loop_is_marked():
    (axis,) = gamma_plot({1: np.inf, 2: 40.0}, 2, 2).figure.axes
    assert axis.lines[1].get_xdata() == [1]
