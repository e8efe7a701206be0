"""The search itself: optuna proposes values, and the workers try them on every tuning seed at once."""

import warnings
from collections.abc import Callable, Iterator, Sequence

import optuna

from hil.campaign.row import Row
from hil.tuning.parameters import Parameter, Value, Values
from hil.tuning.trial import Goal, Trial, score

_MOST_RANDOM_TRIALS = 10


def search(
    parameters: Sequence[Parameter],
    start: Values,
    rows_for: Callable[[Values], Sequence[Row]],
    goal: Goal,
    count: int,
    seed: int,
) -> Iterator[Trial]:
    """Trials follow one another, so the outcome depends on the seed and not on the number of cores."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    # The Parzen estimator, since optuna's Gaussian process needs PyTorch.
    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        sampler = optuna.samplers.TPESampler(
            seed=seed % 2**32, multivariate=True, n_startup_trials=min(_MOST_RANDOM_TRIALS, max(count // 3, 2))
        )
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial({each.name: start[each.name] for each in parameters if each.admits(start.get(each.name))})
    tried: dict[str, Sequence[Row]] = {}
    for number in range(1, count + 1):
        asked = study.ask()
        values = {parameter.name: _suggested(asked, parameter) for parameter in parameters}
        if repr(values) not in tried:
            tried[repr(values)] = rows_for(values)
        trial = score(number, values, tried[repr(values)], goal)
        study.tell(asked, trial.cost)
        yield trial


def _suggested(asked: optuna.Trial, parameter: Parameter) -> Value:
    name, low, high = parameter.name, parameter.low, parameter.high
    if parameter.choices:
        return asked.suggest_categorical(name, parameter.choices)  # type: ignore[return-value]
    if parameter.whole:
        return asked.suggest_int(name, int(low), int(high), log=parameter.log)
    return parameter.rounded(asked.suggest_float(name, low, high, log=parameter.log))
