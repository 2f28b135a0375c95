"""Making text stay text in CSV, Markdown and LaTeX."""

import re

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "“": "``",
    "”": "''",
    "ε": r"$\varepsilon$",
    "γ": r"$\gamma$",
    "ω": r"$\omega$",
    "Δ": r"$\Delta$",
    "‖": r"$\|$",
    "∞": r"$_\infty$",
    "−": "$-$",
    "±": r"$\pm$",
    "⁻": "$^{-}$",
    "⁺": "$^{+}$",
    "°": r"$^\circ$",
    "¹": "$^{1}$",
    "₀": "$_0$",
    "₂": "$_2$",
}


def for_csv(text: str) -> str:
    """Keep a spreadsheet from taking `text` for a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def for_markdown(text: str) -> str:
    """Escape what Markdown, or the HTML and mathematics within it, would interpret."""
    return re.sub(r"[\\`*_\[\]<>|&$~#]", r"\\\g<0>", " ".join(text.split()))


def for_latex(text: str) -> str:
    """Escape what LaTeX would interpret, and spell out the symbols that captions use."""
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))
