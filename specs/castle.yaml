# Castle-doctrine laws and homicide in US states, 2000 to 2010.
# Data: Cheng and Hoekstra (2013), as shipped by the package causaldata (the `examples` extra).
title: Castle-doctrine laws and homicide
data: {example: castle}
where: sid not in [10, 26, 27, 35, 36, 43, 44, 49]    # states first treated in another year
design:
  time: year
  unit: sid
models:
  # The 13 states first treated in 2007. The 29 that never were are split into two control groups.
  bounds: >
    log(homicide) ~ bracket(sid, treated=[1, 2, 3, 11, 15, 17, 18, 19, 23, 25, 37, 41, 42],
                            controls=auto, start=2007)
labels:
  log(homicide): log homicide rate
  sid: state
  bounds: Bounds on the effect
