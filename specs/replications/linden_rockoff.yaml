# Home prices near the address of a newly arrived sex offender, Mecklenburg County.
# Data: Linden and Rockoff (American Economic Review 2008). Method: Butts (Journal of Urban Economics 2023).
#
# Get data/linden_rockoff.dta from the GitHub repository kylebutts/Difference-in-Differences-Ring-Method, then:
#   didspec run specs/replications/linden_rockoff.yaml --data linden_rockoff.dta
title: Offender arrival and home prices
data: linden_rockoff.dta
derive:
  miles: distance / 3             # as in Butts's script
where: offender == 1
design:
  post: post_move
models:
  two_rings:
    formula: log_price ~ rings(miles, 0.1, 0.3) | srn^sale_year
    design: {cluster: neighborhood}
  by_site:                        # each offender's address has its own levels
    formula: log_price ~ rings(miles, 0.1, 0.3)
    design: {site: srn, time: sale_year}
  curve: log_price ~ curve(miles, 0.3, within=0.1)
labels:
  log_price: log price
  miles: distance in miles
  two_rings: Two rings
  by_site: Two rings, by site
  curve: Effect curve
