# didspec simulate specs/simulations/bracket.yaml
# Both cases of Ye, Keele, Hasegawa and Small (Journal of the American Statistical Association 2023).
title: Bracketing
data: {simulate: bracket}
design: {time: t}
inference: {reps: 300}
formula: y ~ bracket(g, treated="treated", a="a", b="b", start=2)
simulation:
  draws: 1000
  scenarios: [{case: 1}, {case: 2}]
