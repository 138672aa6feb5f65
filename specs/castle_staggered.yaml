# Castle-doctrine laws and homicide in US states, 2000 to 2010. 21 states passed one, in five different years.
# Data: Cheng and Hoekstra (2013), as shipped by the package causaldata (the `examples` extra).
title: Castle-doctrine laws, state by state
data: {example: castle}
design: {unit: sid, time: year}
models:
  group_time: log(homicide) ~ staggered(post, window=[-5, 3])
  imputation: log(homicide) ~ staggered(post, window=[-5, 3], method=imputation)
  synthetic: log(homicide) ~ synth(post)
labels:
  log(homicide): log homicide rate
  sid: state
  group_time: Group-time
  imputation: Imputation
  synthetic: Synthetic DiD
