"""Surveying a problem once: every level, check and path then reads the same result."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from hjbstop.problem.problem import Problem

Survey = TypeVar("Survey", bound=Callable[..., Any])


def once_per_problem(survey: Survey) -> Survey:
    """For survey(problem, *numbers or arrays). The result is shared, so nobody may change it."""

    @wraps(survey)
    def remembered(problem: Problem, *arguments: Any) -> Any:
        key = survey, *((np.shape(each), np.asarray(each, float).tobytes()) for each in arguments)
        if key not in problem.surveyed:
            problem.surveyed[key] = survey(problem, *arguments)
        return problem.surveyed[key]

    return cast(Survey, remembered)
