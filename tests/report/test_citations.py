"""The citations that users give their methods."""

import pytest

from jaxalign.report.citations import Bibliography
from jaxalign.report.latex import latex_text


@pytest.mark.parametrize(
    ("citation", "text"),
    [
        ("@article{a:1, author = {Doe, J. and Ann Roe}, title = {On {EEG}, again}, year = 2031}", "Doe and Roe, 2031"),
        (
            '% mine\n@Book{b,\n AUTHOR="M{\\"u}ller, K. and B. Two and C. Three",\n Year="1999",\n}',
            "Müller et al., 1999",
        ),
        ("@misc{c, author={{The Lab}}, date={2030-01-02}} @misc{d, title={x}}", "The Lab, 2030; d"),
    ],
)
def test_bibtex_is_cited_and_joins_the_references(citation, text):
    bibliography = Bibliography()
    cited = bibliography.cite_users(citation)
    assert bibliography.as_text(cited) == f" ({text})"
    assert bibliography.as_latex(cited).startswith(r" \cite{")
    assert bibliography.as_bibtex().count("@") == citation.count("@")


@pytest.mark.parametrize("citation", ["Doe & Roe, 100% sure", "@article{open, title = {x}", r"@misc{\input{x}, a=1}"])
def test_anything_else_stays_text(citation):
    bibliography = Bibliography()
    assert bibliography.as_latex(bibliography.cite_users(citation)) == latex_text(f" ({citation})")
    assert bibliography.as_bibtex() == ""


def test_two_works_never_share_a_key():
    bibliography = Bibliography()
    first, second = (f"@misc{{He2020, author = {{{name}}}}}" for name in ("First", "Second"))
    cited = "".join(map(bibliography.cite_users, (first, second, first))) + bibliography.cite("he2020")
    assert bibliography.as_latex(cited) == r" \cite{He2020-2} \cite{He2020-3} \cite{He2020-2} \cite{he2020}"
    assert bibliography.as_text(cited) == " (First) (Second) (First) (He and Wu, 2020)"


def test_greek_letters_reach_latex_as_commands():
    assert latex_text("\N{GREEK SMALL LETTER ALPHA} ≤ 1") == r"$\alpha$ $\leq$ 1"
