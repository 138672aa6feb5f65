# A simulated fuzzy design: the treatment rate rises from 16% to 50% in group 1, and stays at 16% in group 0.
# The true average effect among the units that switch is 0.540.
title: A fuzzy design
data: {simulate: fuzzy, n: 8000, seed: 1}
design: {group: g, time: t}
models:
  average: y ~ fuzzy(d, bounds=true)
  quantiles: y ~ lqte(d)
