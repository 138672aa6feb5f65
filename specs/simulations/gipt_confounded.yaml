# didspec simulate specs/simulations/gipt_confounded.yaml
# x confounds the treatment. The grid finds the best fixed bandwidth, to set beside bw=auto.
title: GIPT with a confounder
data: {simulate: gipt_confounded}
design: {treat: d}
models:
  fixed:
    formula: y ~ gipt(x, loc=[l1, l2], bw=$bw, targets=100)
    grid: {bw: [0.1, 0.15, 0.2, 0.3]}
  auto: y ~ gipt(x, loc=[l1, l2], bw=auto, targets=100)
  ipt: y ~ ipt(x)
  quasi_did: y ~ did(d) + x + I(x**2)
simulation: {draws: 1000}
