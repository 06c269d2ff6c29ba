"""Every number that steers the search, each with its reason. None bears on safety, or on the bound."""

# Weights.

RAMP_ROUNDS = 8
"""The exponent rises over these: a gentle cost spreads load widely, before a steep one shaves the peak."""
RAMP_AGAIN_ROUNDS = 15
"""Without a better forest. Spreading the load again shakes up more than weights on a few resources can."""
PRESSED_FROM = 0.9
"""Of the best peak so far. What is nearly as full as the bottleneck has to make room for its relief."""
RAISE = 0.35
"""The log of a bottleneck weight's growth in a round: a few rounds overcome any one barrier."""
FADE = 0.03
"""The share of a weight's log that is lost in a round. Weights that pile up drive out good forests."""
MARGIN = 0.15
"""The share of its saving that a shadow move must gain. Offers are a round old, and smaller gains mislead."""

# Fairness, under `flow`.

FIRST_STIFFNESS, LEAST_STIFFNESS, MOST_STIFFNESS = 0.5, 0.02, 50.0
"""Hops that a branch of twice the mean load costs. It grows by a tenth in an unfair round, else shrinks."""
TOLL_STEP = 0.5
TOLL_MEMORY = 0.9
"""Tolls fade, so that a forest which has become fair can shed its detours."""

# When to stop.

CLOSE_ENOUGH = 0.01
"""A gap to the bound that is not worth another round. Subtrees cannot split, so it seldom closes further."""
LEAST_GAIN = 0.005
"""A gain over the live forest that is not worth a route change."""
NOISE_GAIN = 0.5
"""The share of the demands' relative error that a gain must exceed. A load is a sum, so it errs less."""
MOST_CLEAR_GAIN = 0.3
"""A forest that is this much better is taken, however noisy the demands."""
NOISY_GAIN = 0.05
"""A long search gains about this much over a short one, so it is not worth it where the noise is greater."""
PATIENCE_FACTOR = 3
"""Rounds without a better forest, for each that it took to find the best. Most real meshes hang on a link
that the first rounds settle, while a mesh that improves slowly has more to give."""
LEAST_PATIENCE_ROUNDS, MOST_PATIENCE_ROUNDS = 2 * RAMP_AGAIN_ROUNDS, 150
"""A search that has beaten the live forest's lone moves gets the most, since that mesh is a hard one."""
FLOW_PATIENCE_ROUNDS = 80
SHORT_PATIENCE_ROUNDS = 15
"""Where demands are too noisy to tell good forests apart, and for the bound."""
MOST_SEARCH_ROUNDS = 300
LONG_SEARCH_ROUNDS = 60
"""By now most of the gain has been found. It is committed, so that users need not wait for the rest."""
PROGRESS, BOUND_PROGRESS = 0.001, 0.05
"""The least gain in the peak, and in the bound, that renews the patience."""
CLOSING_PATIENCE_S = 20.0
"""How long the live forest may take over its next step towards the committed one, or to come to rest."""
MOST_STALLS = 3

# Steps of the prices.

POLYAK_FACTOR = 4.0
LONGEST_RELATIVE_STEP = 0.2
"""Longer ones overshoot where rates differ widely, since a slow link that is chosen is far overloaded."""
FLOW_POLYAK_FACTOR = 2.0
FLOW_STEP_DECAY = 0.99
UNFAIR_ALLOWANCE = 1.05
"""An unfair forest's flow is no upper bound, so the step aims a little above it."""

# Pace.

SHORTEST_ROUND_S = 0.6
MOVE_WINDOW_S = 0.25
"""Routers move after they have reported, so that the next snapshot finds the forest at rest."""
ROUNDS_PER_MOVE_ON_AIR = 2
"""News of what a move does to other radios takes a round longer. Without it, all crowd into the same gap."""
CHANGE_LASTS_S = 2.5
"""A link that is back within this starts no search."""
MATERIAL_DEMAND_SHARE = 0.1
SHORTEST_REST_S, LONGEST_REST_S = 5.0, 300.0
"""Between searches. It doubles while the mesh keeps changing."""
MEASURED_REST_S = 300.0
"""Before measured demand alone starts one: it takes about this long to say anything new."""
