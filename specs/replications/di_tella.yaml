# Police guards and car theft in Buenos Aires. Data: Di Tella and Schargrodsky (American Economic Review 2004).
# distanci counts blocks to a guarded building, and the guards came in month 7, which has two half-month rows above 12.
#
# Get MonthlyPanel.dta from the GitHub repository vveitch/causality-tutorials, then:
#   didspec run specs/replications/di_tella.yaml --data MonthlyPanel.dta
title: Police guards and car theft
data: MonthlyPanel.dta
where: mes <= 12
design: {post: mes > 7, unit: observ, time: mes}
models:
  levels: totrob ~ rings(distanci, 0, 1, 2, 11) | mes
  counts: totrob ~ rings(distanci, 0, 1, 2, 11, family=poisson) | mes
labels: {totrob: car thefts, distanci: blocks to a guard, levels: Levels, counts: Counts}
