"""A function as the kernels run it, and as plain Python does."""

import numpy as np

import rarefit as rf
from rarefit import _core
from rarefit._compile.space import Space

KEY = (1, 2, 3)


def compiled(fn, x0, way="traced"):
    """Maps states to rows. Python never stands in for the code, so a fault in that shows."""
    space = Space(x0, (fn,))
    rows = int(np.prod(space.observable("of", fn, shape=None).shape))
    assert space.ways["of"].kind == way, space.ways
    code = space._compiled[0]._code

    def run(states):
        parts = []
        for first in range(0, len(states), space.width):
            x = np.reshape(states, (len(states), -1))[first : first + space.width].T
            status, values = code.attempt(x, np.empty((0, x.shape[1])), rows, space.stride)
            assert not status
            parts.append(values.T)
        return np.concatenate(parts)

    run.space = space
    return run


def in_python(fn, states):
    with np.errstate(all="ignore"):
        return np.array([np.ravel(fn(state.copy())) for state in states], dtype=float)


def stepped(model, steps=10, lanes=21):
    """The states that paths reach, and how the step ran."""
    space, chain = model._bind(())
    starts = np.tile(space.x0, (lanes, 1))
    states, _ = _core.trace(chain, starts, [steps], (), None, KEY, 0, _core.Token())
    return states.reshape(lanes, -1), str(space.ways["step"])


def in_python_only(step, args=()):
    def kept(x, z):
        try:
            return step(x, z, *args)
        finally:
            pass

    return kept


def assert_steps_as_python(step, x0, way="traced", args=(), **options):
    found, ran = stepped(rf.MarkovChain(step, x0, args=args, **options))
    expected, slow = stepped(rf.MarkovChain(in_python_only(step, args), x0, **options))
    assert (ran.partition(":")[0], slow.partition(":")[0]) == (way, "python"), ran
    assert np.ptp(expected, axis=0).any()
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12)
