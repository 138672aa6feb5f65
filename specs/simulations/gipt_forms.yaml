# didspec simulate specs/simulations/gipt_forms.yaml
# The printed equations against the default, as the sample grows and as x is moved from zero.
title: The two forms of GIPT
data: {simulate: gipt_confounded}
design: {treat: d}
formula: y ~ gipt(x, loc=[l1, l2], bw=0.25, targets=20, form=$form)
grid: {form: [default, printed]}
simulation:
  draws: 100
  scenarios: [{n: 2000, shift: 0}, {n: 2000, shift: 5}, {n: 20000, shift: 0}, {n: 20000, shift: 5}]
