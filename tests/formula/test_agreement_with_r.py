"""Random formulas and expressions mean what they mean in R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulakit as ck
from copulakit.formula.syntax import parse, source
from design.peers import REFERENCE, TRAIN, unit_fit

FORMULAS, EXPRESSIONS = (pd.read_csv(REFERENCE / f"{name}.csv").to_numpy() for name in ("formulas", "expressions"))


@pytest.mark.parametrize("case", FORMULAS, ids=FORMULAS[:, 0].tolist())
def test_a_model_matrix_spans_what_rs_does(case):
    terms, rank, *projection = case
    fit = unit_fit(terms)
    fitted = fit.predict()["mu"].to_numpy()
    assert len(fit.params) == rank
    assert_allclose([fitted @ fitted, *fitted[:2]], projection, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("case", EXPRESSIONS, ids=EXPRESSIONS[:, 0].tolist())
def test_an_expression_has_rs_values_and_its_text_reads_back(case):
    text, *values = case
    node, rows = parse(text), TRAIN[:4].assign(y=np.arange(4.0))
    assert parse(source(node)) == node
    fit = ck.fit(f"y ~ 0 + offset(as.numeric({text}))", rows, "normal")
    assert_allclose(fit.predict()["mu"], values, rtol=1e-8, atol=1e-9)


def test_relevel_chooses_the_event_of_a_binary_response():
    usual, turned = (ck.fit(f"{left} ~ x", TRAIN, "logit") for left in ("h", "relevel(h, 'yes')"))
    assert_allclose(turned.params, -usual.params, rtol=1e-6)
    assert turned.loglik == pytest.approx(turned.logpdf(TRAIN).sum())


@pytest.mark.parametrize("wrapper", ["factor", "I", "as.factor"])
def test_relevel_holds_inside_another_call(wrapper):
    assert_allclose(unit_fit(f"{wrapper}(relevel(g, 'c'))").params, unit_fit("relevel(g, 'c')").params)


@pytest.mark.parametrize("terms", ["1 / x", "x:1", "1 * x"])
def test_arithmetic_on_a_number_between_terms_is_refused(terms):
    with pytest.raises(ck.CopulakitError, match=r"inside I\(\)"):
        unit_fit(terms)


@pytest.mark.parametrize("prefix", ["t", "te(x", "s(w):", "s(w):gr", "poly"])
def test_exclude_takes_a_term_as_written_and_not_the_start_of_one(prefix):
    data = TRAIN.rename(columns={"g": "group"})
    fit = unit_fit("te(x, z, k=3) + s(w, by=group, k=4) + poly(w, 2)", data)
    with pytest.raises(ck.CopulakitError, match="Unknown term"):
        fit.predict(exclude=prefix)
    assert fit.predict(exclude="s(w):group").equals(fit.predict(exclude="s(w)"))
