"""ReScaLE on logistic posteriors, and beside NUTS: `python benchmarks/posteriors.py`.

The comparison needs the `benchmarks` extra.
"""

from __future__ import annotations

import time
import tracemalloc

import numpy as np
from scipy import special

import rarefit as rf

CHAINS, WANTED = 48, 10_000


def data(rows: int, dim: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, dim - 1))
    return X, rng.random(rows) < special.expit(X @ np.full(dim - 1, dim**-0.5) - 1)


def rescale(X: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """Seconds to fit; and seconds and rows for an effective sample, burn-in included."""
    start = time.process_time()
    sampler = rf.ReScaLE(rf.Logistic(), random_state=0).fit(X, y)
    fitted = time.process_time()
    draws = sampler.sample(1000 if X.shape[1] < 5 else 200, CHAINS)
    size = CHAINS / np.mean(draws.mean(axis=1).var(axis=0, ddof=1) / draws.var(axis=(0, 1)))
    return (
        fitted - start,
        (time.process_time() - fitted) / size,
        sampler.diagnostics_["rows_read"] / size,
    )


def nuts(X: np.ndarray, y: np.ndarray, draws: int) -> float:
    """Wall seconds for an effective sample, given the mode and the mass matrix, once compiled."""
    import jax
    import jax.numpy as jnp
    from numpyro.diagnostics import effective_sample_size
    from numpyro.infer.hmc import hmc

    jax.config.update("jax_enable_x64", True)
    frame = rf.ReScaLE(rf.Logistic(), random_state=0).fit(X, y)

    def potential_for(rows, signs):
        def potential(z):
            beta = frame.mode_ + frame.scale_ @ z
            return jnp.logaddexp(0, -signs * (rows @ beta[1:] + beta[0])).sum() + beta @ beta / 200

        return potential

    begin, step = hmc(potential_fn_gen=potential_for, algo="NUTS")
    given = jnp.asarray(X), jnp.asarray(2.0 * y - 1)
    state = begin(
        jnp.zeros(len(frame.mode_)),
        0,
        step_size=0.8,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        model_args=given,
    )

    def run(state, given):
        return jax.lax.scan(lambda now, _: (step(now, given), now.z), state, length=draws)[1]

    compiled = jax.jit(run).lower(state, given).compile()
    start = time.perf_counter()
    found = np.asarray(compiled(state, given))
    return (time.perf_counter() - start) / float(np.mean(effective_sample_size(found[None])))


def memory(X: np.ndarray, y: np.ndarray) -> float:
    """NumPy's peak, and the chains' histories at their full size, over the size of X."""
    tracemalloc.start()
    rf.ReScaLE(rf.Logistic(), random_state=0).fit(X, y).sample(WANTED // 4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak + 4 * 8 * 2**19) / X.nbytes


if __name__ == "__main__":
    print("     rows  dim     fit    an effective sample")
    for rows in (10**3, 10**4, 10**5, 10**6):
        for dim in (2, 5, 10):
            fit, each, read = rescale(*data(rows, dim))
            print(f"{rows:9,}{dim:5}{fit:7.2f} s{1e6 * each:7.0f} us{read:9.1f} rows", flush=True)
    print(f"Memory beyond X, at 1,000,000 rows and dim 5: {memory(*data(10**6, 5)):.2f} times X")
    print(f"{WANTED:,} effective samples: ReScaLE with its fit; NUTS scaled up from a short run")
    for rows, dim, draws in ((10**3, 5, 5000), (10**3, 10, 5000), (10**6, 5, 200)):
        X, y = data(rows, dim)
        fit, each, _ = rescale(X, y)
        own, rival = fit + WANTED * each, WANTED * nuts(X, y, draws)
        print(
            f"{rows:9,}{dim:5}{own:9.1f} s{rival:9.1f} s   {rival / own:.3g} times sooner",
            flush=True,
        )
