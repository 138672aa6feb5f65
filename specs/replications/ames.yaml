# Fireplaces and home prices in Ames, Iowa. This shows the mechanics on real locations; it is not a causal finding.
# Data: De Cock (Journal of Statistics Education 2011), as `ames` in the R package modeldata.
#
# In R: write.csv(modeldata::ames, "ames.csv"). Then:
#   didspec run specs/replications/ames.yaml --data ames.csv
title: Fireplaces and home prices in Ames
data: ames.csv
design:
  treat: Fireplaces > 0
inference: {vcov: robust}         # the paper's plain sandwich
models:
  default:
    formula: log(Sale_Price) ~ gipt(log(Gr_Liv_Area), Year_Built, loc=[Latitude, Longitude], bw=0.03)
    inference: {vcov: auto}
  local: >
    log(Sale_Price) ~ gipt(log(Gr_Liv_Area), Year_Built, loc=[Latitude, Longitude], bw=0.03, balance_location=false)
  local_printed: log(Sale_Price) ~ gipt(log(Gr_Liv_Area), Year_Built, loc=[Latitude, Longitude], bw=0.03, form=printed)
  two_moments: log(Sale_Price) ~ ipt(log(Gr_Liv_Area), Year_Built)
  one_moment: log(Sale_Price) ~ ipt(log(Gr_Liv_Area), Year_Built, moments=1)
  regression: log(Sale_Price) ~ did(Fireplaces > 0) + log(Gr_Liv_Area) + Year_Built
labels:
  log(Sale_Price): log price
  Fireplaces > 0: a fireplace
  log(Gr_Liv_Area): log living area
  Year_Built: year built
