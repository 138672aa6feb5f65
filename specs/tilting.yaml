# A simulated design in which x confounds the treatment. The true effect is 1 + sin(2 l1) l2 / 2.
title: Where did the treatment help?
data: {simulate: gipt_confounded, n: 6000, seed: 1}
design: {treat: d}
models:
  local: y ~ gipt(x, loc=[l1, l2], bw=auto, targets=grid(30))
  along_l1: y ~ gipt(x, loc=[l1], bw=0.15, targets=grid(60))
  overall: y ~ ipt(x)
