"""Compare nautilus, the nested sampler that jaxpt uses, with BlackJAX's on one config.

    pip install blackjax
    python benchmarks/nested.py docs/configs/wasp43b_wet.toml

Both use the config's number of live points, and both times include compilation.
"""

import sys
import time

import blackjax
import jax
import jax.numpy as jnp
from blackjax.ns import utils

import retrieval
from retrieval.inference import method_of
from retrieval.inference.method import Run
from retrieval.inference.sampler import Schedule


def with_nautilus(problem: retrieval.Retrieval, sampler: retrieval.Sampler) -> tuple[float, ...]:
    """Return ln Z, its error and the effective sample size, from nautilus."""
    found = method_of("nested").run(Run(problem, Schedule.of(sampler, problem.model), "")).attrs
    return found["log_evidence"], found["log_evidence_error"], found["effective_draws"]


def with_blackjax(problem: retrieval.Retrieval, sampler: retrieval.Sampler) -> tuple[float, ...]:
    """Return ln Z, its error and the effective sample size, from BlackJAX's slice sampler.

    It takes as many steps as BlackJAX's manual asks for.
    """
    model, live = problem.model, sampler.live_points

    def log_prior(values: dict) -> jax.Array:
        inside = jnp.array([model.priors[name].support(x).all() for name, x in values.items()])
        return jnp.where(inside.all(), model.log_prior(values), -jnp.inf)

    steps = max(5, 2 * len(model.names))
    method = blackjax.nss(log_prior, model.log_likelihood, steps, num_delete=live // 10)
    state = jax.jit(method.init)({name: x[:live] for name, x in problem.prior.items()})
    step, key, dead = jax.jit(method.step), jax.random.key(sampler.seed), []
    while not state.integrator.logZ_live < state.integrator.logZ - 3:
        state, info = step(jax.random.fold_in(key, len(dead)), state)
        dead.append(info)
    points = utils.finalise(state, dead)
    evidences = jax.nn.logsumexp(utils.log_weights(key, points), 0)
    return evidences.mean(), evidences.std(), utils.ess(key, points)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    for name, run in {"nautilus": with_nautilus, "BlackJAX": with_blackjax}.items():
        config, start = retrieval.load_config(sys.argv[1]), time.perf_counter()
        line = "ln Z = {:.2f} ± {:.2f}, {:.0f} effective draws".format(*run(*config))
        print(f"{name}: {line}, {time.perf_counter() - start:.0f} s", flush=True)
