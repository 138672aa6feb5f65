# The minimum wage and teen employment in 500 counties. Data: Callaway and Sant'Anna (Journal of Econometrics 2021).
#
# In R: write.csv(transform(did::mpdta, first_treat = first.treat), "mpdta.csv"). Then:
#   didspec run specs/replications/mpdta.yaml --data mpdta.csv
title: The minimum wage and teen employment
data: mpdta.csv
design: {unit: countyreal, time: year}
inference: {vcov: robust}         # as in the R package did
models:
  never: lemp ~ staggered(start=first_treat, control=never)
  notyet: lemp ~ staggered(start=first_treat)
  adjusted: lemp ~ staggered(start=first_treat, control=never) + lpop
  imputation: lemp ~ staggered(start=first_treat, method=imputation)
labels: {lemp: log teen employment, lpop: log population, countyreal: county}
