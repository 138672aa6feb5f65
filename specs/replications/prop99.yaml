# California's Proposition 99 and cigarette sales. Data: Abadie, Diamond and Hainmueller (2010).
#
# In R: data(california_prop99, package = "synthdid"); write.csv(california_prop99, "prop99.csv"). Then:
#   didspec run specs/replications/prop99.yaml --data prop99.csv
title: Proposition 99 and cigarette sales
data: prop99.csv
design: {unit: State, time: Year}
models:
  did: PacksPerCapita ~ synth(treated)
  control: PacksPerCapita ~ synth(treated, method=control)
labels: {PacksPerCapita: packs per person, did: Synthetic DiD, control: Synthetic control}
