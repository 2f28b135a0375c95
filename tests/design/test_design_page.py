import control
import numpy as np
import pytest

from relmor.loop.margins import judged_loop, margins_of
from relmor.loop.true_loop import TrueLoop
from relmor.render.design_page import loop_page
from relmor.render.design_plots import LoopPlots
from relmor.systems.convert import as_system
from relmor.systems.frequency_data import FrequencyData

s = control.tf("s")
PLANT, K = 1 / (s + 1) ** 3, 1 + 0.3 / s


def test_the_phase_margin_and_the_load_response_can_be_read_off():
    loop = TrueLoop(as_system(PLANT), K)
    plots = LoopPlots(loop, margins_of(loop))
    (label,) = plots.bode().figure.axes[1].texts
    assert label.get_text() == f"{control.margin(PLANT * K)[1]:.0f}°"
    time, output = list(plots.steps())[1].figure.axes[0].lines[0].get_data()
    theirs = control.step_response(control.feedback(PLANT, K), np.linspace(0, time[-1], 2000))
    assert output == pytest.approx(np.interp(time, *theirs), abs=1e-4)


def test_measured_data_get_no_step_responses():
    omega = np.geomspace(0.01, 100, 100)
    loop, _ = judged_loop(FrequencyData(omega, PLANT(1j * omega)), K)
    page = loop_page("data", loop, margins_of(loop), {})
    assert (page.count("<img"), "step" in page.split("<img")[0]) == (3, False)


def test_an_unjudged_loop_gets_its_open_loop_and_text_stays_text():
    loop = TrueLoop(as_system(PLANT), (20 * K).sample(0.1))
    page = loop_page("<b>", loop, None, {"K": "<i>"}, gammas={1: np.inf, 2: 40.0}, gamma_min=2)
    assert page.count("<img") == 3
    assert not any(text in page for text in ("<b>", "<i>", "Closed loop"))
