"""
A tower in the wind
===================

A tower carries a tuned mass damper. Gusts push it at random. What is the chance that it sways
by 3, to either side, within 600 steps? That is nearly seven times its usual sway.

The state has four coordinates. The sway alone says little about the danger, as it passes through 0
twice in every swing. rarefit learns from the model which states are dangerous.
"""

import rarefit as rf


def step(x, z, dt=0.2):  # z is standard normal noise: the gust
    sway, damper, v, w = x  # two positions and their speeds
    link = 0.045 * (sway - damper) + 0.012 * (v - w)
    v += dt * (-sway - 0.02 * v - link) + 0.1 * z
    w += dt * 20 * link
    return sway + dt * v, damper + dt * w, v, w


tower = rf.MarkovChain(step, x0=(0, 0, 0, 0))
too_far = rf.Hitting(3.0, horizon=600, of=lambda x: abs(x[0]))
print(rf.estimate(tower, too_far, random_state=0))

# %%
# This model is linear, so its answer can be found in another way too. It is 3.13e-09.

# sphinx_gallery_thumbnail_path = "images/tower.png"
