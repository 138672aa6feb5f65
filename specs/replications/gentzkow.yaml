# Daily newspapers and turnout in US counties, 1868 to 1928.
# Data: Gentzkow, Shapiro and Sinkinson (American Economic Review 2011).
# Estimates: de Chaisemartin, D'Haultfœuille and Guyonvarch (Stata Journal 2019).
#
# Get gentzkowetal_didtextbook.dta from the GitHub repository Credible-Answers/did_book, then:
#   didspec run specs/replications/gentzkow.yaml --data gentzkowetal_didtextbook.dta
title: Newspapers and turnout
data: gentzkowetal_didtextbook.dta
derive:
  change: sign(changedailies)
design: {group: cnty90, time: year, cluster: cnty90}
decimals: 7                       # as published
models:
  first_pair:
    formula: prestout ~ fuzzy(numdailies, categories=[0, 1, 2, 45], switch=change, direction=up, compat=stata)
    where: year <= 1872
  all_years_stata: prestout ~ fuzzy(numdailies, categories=[0, 1, 2, 45], switch=change, compat=stata)
  all_years: prestout ~ fuzzy(numdailies, categories=[0, 1, 2, 45], switch=change)
  states: prestout ~ fuzzy(numdailies, categories=[0, 1, 2, 45], switch=change) + C(st)
  placebo: prestout ~ fuzzy(numdailies, categories=[0, 1, 2, 45], switch=change, placebo=true) + C(st)
  # Classes from the data alone. Two more rows count, so this one is not published.
  automatic: prestout ~ fuzzy(numdailies, categories=[0, 1, 2, 45])
  quantiles_stata:
    formula: prestout ~ lqte(numdailies > 0, switch=change, direction=up, quantiles=[0.2, 0.4, 0.6, 0.8], compat=stata)
    where: year <= 1872
  quantiles:
    formula: prestout ~ lqte(numdailies > 0, switch=change, direction=up, quantiles=[0.2, 0.4, 0.6, 0.8])
    where: year <= 1872
labels:
  prestout: turnout
  numdailies: daily newspapers
  numdailies > 0: having a newspaper
  cnty90: county
  C(st): state
