import numpy as np
import pytest
from problems import MODELS, ar1
from scipy import stats

from alloc_env import InputError, check_model, load_scenario


@pytest.mark.parametrize("name", MODELS)
def test_sound_models_pass(name):
    check_model(MODELS[name])


@pytest.mark.parametrize("scenario", ["paper-20", "presale-20", "bikes-24"])
def test_built_in_scenarios_pass(scenario):
    check_model(load_scenario(scenario).demand)


def broken(**members):
    """A sound model, with some members replaced by functions of it."""
    sound = ar1()
    kept = {"horizon": 6, "exact": True, "sample": sound.sample, "condition": sound.condition}
    changed = {name: make(sound) for name, make in members.items()}
    return type("Broken", (), {k: staticmethod(v) for k, v in (kept | changed).items()})()


def frozen(marginals, wider=1.0, higher=1.0):
    return stats.lognorm(wider * marginals.log_std, scale=higher * marginals.median)


def ignoring_history(sound):
    prior = sound.condition(np.empty((1, 0)))
    return lambda history, *_: frozen(prior.select(slice(None), slice(history.shape[1], None)))


def with_members(**members):
    def make(sound):
        def condition(history):
            right = sound.condition(history)
            own = {"isf": right.isf} | {name: f(right) for name, f in members.items()}
            return type("Marginals", (), {k: staticmethod(v) for k, v in own.items()})()

        return condition

    return make


FAULTS = {
    "sample gave shape": broken(sample=lambda s: lambda rng, n: s.sample(rng, n).T),
    "must not be negative": broken(sample=lambda s: lambda rng, n: s.sample(rng, n) - 20),
    "from the generator": broken(
        sample=lambda s: lambda _, n: s.sample(np.random.default_rng(), n)
    ),
    "sample raised ZeroDivisionError": broken(sample=lambda s: lambda rng, n: 1 / 0),
    "not monotone": broken(condition=with_members(isf=lambda m: lambda q: m.isf(1 - q))),
    "NaN": broken(condition=with_members(isf=lambda m: lambda q: m.isf(q) * np.nan)),
    "isf gave shape": broken(condition=with_members(isf=lambda m: lambda q: m.isf(q)[:1])),
    "given 1 of 6.*with a low last period": broken(condition=ignoring_history),
    r"exceeds isf\(0.9\) 9\d%": broken(condition=lambda s: lambda h: frozen(s.condition(h), 1.3)),
    "disagrees with sample": broken(condition=lambda s: lambda h: frozen(s.condition(h), 1, 1.1)),
    "others in its batch": broken(
        condition=lambda s: lambda h: s.condition(h * 0 + h.mean(axis=0))
    ),
    "its mean disagrees": broken(condition=with_members(mean=lambda m: lambda: m.median)),
    "its expected_sales disagrees": broken(
        condition=with_members(expected_sales=lambda m: lambda a: np.minimum(a, m.mean()))
    ),
    "condition_on_sales, given": broken(
        condition_on_sales=lambda s: lambda sales, sold_out: s.condition(sales)
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_each_fault_is_named(message):
    with pytest.raises(InputError, match=message):
        check_model(FAULTS[message])


def test_the_sound_model_behind_those_faults_passes():
    check_model(broken(condition=lambda s: lambda h: frozen(s.condition(h))))


def test_a_model_that_claims_no_exactness_must_still_use_its_history():
    model = broken(condition=ignoring_history)
    model.exact = False
    with pytest.raises(InputError, match="disagrees with sample"):
        check_model(model)


def test_what_is_no_model_is_refused():
    with pytest.raises(InputError, match="horizon"):
        check_model(object())
    with pytest.raises(InputError, match=r"\.demand"):
        check_model(load_scenario())
