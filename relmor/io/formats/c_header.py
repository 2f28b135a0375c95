"""A sampled controller or filter as a C header: a step function, and biquads for CMSIS-DSP."""

import hashlib
import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from relmor.errors import RelmorError
from relmor.files import slug
from relmor.linalg.arrays import Array
from relmor.systems.system import System
from relmor.systems.transfer.biquads import Cascades, cascades_of, copied_pole
from relmor.systems.transfer.stepping import Step, StepParts

_MOST_STATES = 255  # each may need a stage to itself, and CMSIS-DSP counts those in eight bits
_COMMENT = textwrap.TextWrapper(100, initial_indent=" * ", subsequent_indent=" * ")
_CODE = textwrap.TextWrapper(
    100, initial_indent=" " * 4, subsequent_indent=" " * 8, break_on_hyphens=False
)
_GLUE = "\N{NO-BREAK SPACE}"  # keeps a sign with its term when a line is wrapped

# In these templates, K stands for the name and MACRO for its capitals.
_HEADER = """\
/* {K}: a sampled model in C99 or C++, written by relmor.
 *
 *     static {K}_state state;    // all zeros is at rest
 *     {K}_step(&state, e, u);    // once a sample; arrays of {MACRO}_INPUTS and {MACRO}_OUTPUTS
 *
 * A controller of relmor is for negative feedback: e is the reference minus the measurement.
{remarks} */
#ifndef {guard}
#define {guard}
#define RELMOR_{MACRO}_H

{defines}

#if !defined({MACRO}_BIQUADS_ONLY)
#define {MACRO}_INPUTS {inputs}
#define {MACRO}_OUTPUTS {outputs}

typedef {real} {K}_real;
typedef struct {{
    {K}_real x[{states}];
}} {K}_state;

static inline void {K}_step({K}_state *state, const {K}_real *e, {K}_real *u)
{{
{step}
}}

/* The same, with each u[i] kept from low[i] to high[i]. While an output is clipped, the states
 * that would wind up follow it. Leads, notches and roll-offs run on undisturbed. */
static inline void {K}_step_within(
    {K}_state *state, const {K}_real *e, const {K}_real *low, const {K}_real *high, {K}_real *u)
{{
    {K}_real cut[{MACRO}_OUTPUTS];
    {K}_step(state, e, u);
    for (int i = 0; i < {MACRO}_OUTPUTS; i++) {{
        const {K}_real wanted = u[i];
        u[i] = wanted < low[i] ? low[i] : wanted > high[i] ? high[i] : wanted;
        cut[i] = u[i] - wanted;
    }}
{tracking}
}}
#endif
{biquads}
#endif
"""
_BIQUADS = """
/* The same model as biquads, in the order and with the signs of CMSIS-DSP. Each row is b0, b1, b2,
 * a1, a2 of a stage that feeds the next; a1 and a2 have the opposite signs of scipy.signal's:
 *     y[n] = b0 x[n] + b1 x[n-1] + b2 x[n-2] + a1 y[n-1] + a2 y[n-2]
 * An output is the sum of its cascades, one from each input, and each with its own state.
 *
 *     static {real} state[2 * {MACRO}_STAGES];
 *     arm_biquad_cascade_df2T_instance_f{bits} cascade;
 *     arm_biquad_cascade_df2T_init_f{bits}(&cascade, {MACRO}_STAGES, {K}_biquads, state);
 *     arm_biquad_cascade_df2T_f{bits}(&cascade, &x, &y, 1);
 *
 * Neon builds of CMSIS-DSP 1.10 to 1.16 need float coefficients converted first, into 8 for each
 * stage, by arm_biquad_cascade_df2T_compute_coefs_f32. Without that, four stages give NaN. */
"""


def c_header(
    system: System, stem: str, real: type, delays: Array, gains: Any
) -> tuple[str, list[str]]:
    """Return the header for a file named `stem`, and what the user should be warned of.

    `delays` were taken out of the model, and `gains` are those of a PI or PID design, or None.
    """
    if not system.dt:
        raise RelmorError(
            "a C header needs a sampled model, and this one is continuous-time; design it with "
            "dt= (--dt), or sample it with model.to_control().sample(dt, 'tustin')"
        )
    if system.order > _MOST_STATES:
        raise RelmorError(f"a C header holds at most {_MOST_STATES} states; reduce the model")
    name = re.sub(r"^(?=\d)", "model_", slug(stem))  # with a suffix, no name is a keyword
    step, cascades, doubts = _forms(system, name, real)
    remarks = [*_on_gains(gains), *(f"Warning: {doubt}." for doubt in doubts)]
    if delays.any():
        remarks.append(
            "A delay was taken out of the model, and this code does not apply it. To restore the "
            "timing, delay the signal as the DELAY_SAMPLES below say."
        )
    fields = {
        "K": name,
        "MACRO": name.upper(),
        "real": "float" if real is np.float32 else "double",
        "inputs": system.inputs,
        "outputs": system.outputs,
        "states": len(step.carry) or 1,
        "remarks": "".join(f" *\n{_COMMENT.fill(remark)}\n" for remark in remarks),
        "defines": "\n".join(_defines(name.upper(), system.dt, delays)),
        "step": _code(_step(step, name, real)),
        "tracking": _code(_tracking(step, real)),
    }
    fields["biquads"] = "".join(_biquads(cascades, name, real, str(fields["real"])))
    digest = hashlib.sha256(ascii((stem, fields)).encode()).hexdigest()[:12]
    return _HEADER.format(guard=f"RELMOR_{name}_{digest}_H".upper(), **fields), doubts


def _forms(system: System, name: str, real: type) -> tuple[Step, Cascades, list[str]]:
    """Return the step and the biquads, each checked against the model, and the warnings."""
    parts = StepParts(system)
    step, flaw = parts.step(real)
    kind = real.__name__
    remedy = 'sample more slowly, or give precision="double" (--precision double)'
    if flaw and real is np.float64:
        raise RelmorError(f"even {kind} spoils the model: {flaw}; sample more slowly")
    doubts = [f"{kind} spoils {name}_step: {flaw}; {remedy}"] if flaw else []
    remedy = remedy if flaw else f"use {name}_step"
    try:
        cascades, harm = cascades_of(system, parts, real)
    except RelmorError:
        return step, {}, [*doubts, f"no biquads have the model's response; {remedy}"]
    if harm:
        doubts.append(f"{kind} spoils the biquads: {harm}; {remedy}")
    if pole := copied_pole(parts.poles, cascades):
        doubts.append(
            f"several cascades of biquads share {pole}, and their copies of it can grow without "
            f"bound while their sum stays right; use {name}_step"
        )
    return step, cascades, doubts


def _on_gains(gains: Any) -> list[str]:
    if gains is None:
        return []
    values = (
        f"{name} = {np.asarray(getattr(gains, name)).squeeze().tolist()}"
        for name in ("kp", "ki", "kd", "filter_time")
    )
    return [
        "It is Tustin's transform of kp + ki/s + kd s/(filter_time s + 1), with times in seconds "
        "and a row of gains for each output:",
        *values,
    ]


def _defines(macro: str, dt: float, delays: Array) -> Iterator[str]:
    if dt is not True:
        yield f"#define {macro}_SAMPLE_TIME {dt!r} /* seconds */"
    for entry in np.ndindex(delays.shape) if delays.any() else ():
        label = _label(macro, entry, delays.size).upper()
        yield f"#define {label}_DELAY_SAMPLES {delays[entry] / dt:.12g}"
        if dt is not True:
            yield f"#define {label}_DELAY {delays.item(entry)!r} /* seconds */"


def _step(step: Step, name: str, real: type) -> Iterator[str]:
    """Yield the statements. They read only copies, so `e` and `u` may be one array."""
    A, B, C = step.model.system
    D = step.model.D
    sources = {f"x{k}": f"state->x[{k}]" for k in range(len(A))}
    sources |= {f"e{j}": f"e[{j}]" for j in range(D.shape[1])}
    rows = np.block([[A, B], [C, D]])
    is_used = rows.any(axis=0) | np.pad(step.carry != 0, (0, D.shape[1]))
    for (copy, source), used in zip(sources.items(), is_used, strict=True):
        yield f"const {name}_real {copy} = {source};" if used else f"(void){source};"
    sums = [_sum(row, list(sources), real) for row in rows]
    for k, carry in enumerate(step.carry):
        # A slow state's change is summed first, since it is far smaller than the state.
        value = f"{'-' * int(carry < 0)}x{k} + ({sums[k]})" if carry else sums[k]
        yield f"state->x[{k}] = {value};"
    yield from (f"u[{i}] = {value};" for i, value in enumerate(sums[len(A) :]))
    yield from ["(void)state;"] * (not len(A))


def _tracking(step: Step, real: type) -> list[str]:
    cuts = [f"cut[{i}]" for i in range(step.tracking.shape[1])]
    rows = enumerate(step.tracking)
    lines = [f"state->x[{k}] += {_sum(row, cuts, real)};" for k, row in rows if row.any()]
    return lines or ["(void)cut;"]


def _biquads(cascades: Cascades, name: str, real: type, c_type: str) -> Iterator[str]:
    for entry, sections in cascades.items():
        label = _label(name, entry, len(cascades))
        stages = f"{label.upper()}_STAGES"
        if not any(entry):
            bits = np.finfo(real).bits
            yield _BIQUADS.format(K=label, MACRO=label.upper(), real=c_type, bits=bits)
        yield f"\n#define {stages} {len(sections)}\n"
        yield f"static const {c_type} {label}_biquads[5 * {stages}] = {{\n"
        for row in np.c_[sections[:, :3], -sections[:, 4:]] + 0:  # which turns -0 into 0
            yield "    " + " ".join(f"{_literal(value, real)}," for value in row) + "\n"
        yield "};\n"


def _label(name: str, entry: tuple[int, ...], count: int) -> str:
    return name if count == 1 else f"{name}_out{entry[0] + 1}_in{entry[1] + 1}"


def _sum(factors: Array, names: list[str], real: type) -> str:
    terms = (
        f"{_literal(factor, real).strip()}*{name}"
        for factor, name in zip(factors, names, strict=True)
        if factor
    )
    return f" +{_GLUE}".join(terms).replace(f"+{_GLUE}-", f"-{_GLUE}") or "0"


def _literal(value: float, real: type) -> str:
    """Return all the digits that the type holds."""
    return f"{value: .8e}f" if real is np.float32 else f"{value: .16e}"


def _code(statements: Iterable[str]) -> str:
    return "\n".join(map(_CODE.fill, statements)).replace(_GLUE, " ")
