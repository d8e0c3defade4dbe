"""The same model, inputs and seed give the estimates of release 1."""

import pytest
import release_1_answers as answers


@pytest.mark.parametrize("name", answers.REFITS)
def test_a_new_fit_gives_the_estimates_of_release_1(name):
    fit, frozen = answers.fit_anew(name), answers.frozen_answers(name)
    for question in filter(frozen.__contains__, answers.REFIT_QUESTIONS):
        answers.assert_same(
            answers.ask(fit, name, question),
            answers.repeatable(question, frozen[question]),
            answers.REFIT,
            f"New fit {name!r}, question {question!r}",
        )
