# Fits each model of FOLDER/models.csv on FOLDER/NAME.csv, and writes FOLDER/answers.csv.
# Each has two answers: the "package" as a user would call it, and one by didspec's "manual".
# Usage: Rscript against_r.R FOLDER

folder <- commandArgs(trailingOnly = TRUE)[1]
fixest::setFixest_nthreads(1)
fixest::setFixest_notes(FALSE)
data.table::setDTthreads(1)

# Tighter than fixest's defaults, so that a gap is never where its iterations stopped.
TOLERANCE <- 1e-11

rows_of <- function(term, at, estimate, std_error) {
  data.frame(term = term, at = at, estimate = unname(estimate), std_error = unname(std_error))
}

or_null <- function(text) if (nzchar(text)) text

one_sided <- function(text) if (nzchar(text)) as.formula(paste("~", text))

cluster_of <- function(model) if (nzchar(model$cluster)) model$cluster else "id"

by_fixest <- function(model, data, repair = TRUE) {
  trends <- if (nzchar(model$trends)) sprintf("i(%s, t, ref = 1)", model$trends)
  regressors <- paste(c("d", or_null(model$covariates), trends), collapse = " + ")
  arguments <- list(
    fml = as.formula(paste("y ~", regressors, "|", model$effects)),
    data = data,
    weights = one_sided(model$weights),
    fixef.tol = TOLERANCE
  )
  if (model$term == "poisson") {
    arguments$glm.tol <- TOLERANCE
    arguments$glm.iter <- 200
    if (nzchar(model$exposure)) arguments$offset <- log(data[[model$exposure]])
  }
  fit <- do.call(if (model$term == "poisson") fixest::fepois else fixest::feols, arguments)
  errors <- if (nzchar(model$cluster)) one_sided(model$cluster) else "hetero"
  variance <- vcov(fit, errors, vcov_fix = repair)["d", "d"]
  rows_of("effect", NA, coef(fit)["d"], sqrt(variance))
}

by_fixest_unrepaired <- function(model, data) by_fixest(model, data, repair = FALSE)

by_did <- function(model, data) {
  data$g <- as.numeric(data$g)
  data$row <- seq_len(nrow(data))
  has_holes <- nrow(data) < length(unique(data$id)) * length(unique(data$t))
  cells <- did::att_gt(
    yname = "y", tname = "t", gname = "g", data = data,
    idname = if (model$follows_units) "id" else "row",
    xformla = one_sided(model$covariates),
    weightsname = or_null(model$weights),
    panel = model$follows_units,
    allow_unbalanced_panel = model$follows_units && has_holes,
    control_group = if (model$control == "never") "nevertreated" else "notyettreated",
    base_period = model$base,
    anticipation = model$anticipation * model$step,
    clustervars = if (model$follows_units) or_null(model$cluster) else cluster_of(model),
    bstrap = FALSE, cband = FALSE
  )
  average <- function(type) did::aggte(cells, type, na.rm = TRUE, bstrap = FALSE, cband = FALSE)
  overall <- average("simple")
  events <- average("dynamic")
  cohorts <- average("group")
  periods <- average("calendar")
  rbind(
    rows_of("att", NA, overall$overall.att, overall$overall.se),
    rows_of("event", events$egt / model$step, events$att.egt, events$se.egt),
    rows_of("event_average", NA, events$overall.att, events$overall.se),
    rows_of("cohort", cohorts$egt, cohorts$att.egt, cohorts$se.egt),
    rows_of("cohort_average", NA, cohorts$overall.att, cohorts$overall.se),
    rows_of("calendar", periods$egt, periods$att.egt, periods$se.egt)
  )
}

# Below, didspec's manual is said again in R, for the panels where its rules are not did's. Each
# comparison is DRDID's, the package that did itself calls.

# The cohort against its controls on `y`. The scores and the treated mass are by cluster.
compare <- function(model, rows, start) {
  treated <- rows$g == start
  if (!any(treated) || all(treated)) return(NULL)
  regressors <- paste(c(1, or_null(model$covariates)), collapse = " + ")
  covariates <- model.matrix(one_sided(regressors), rows)
  fit <- DRDID::drdid_panel(
    y1 = rows$y, y0 = 0 * rows$y, D = as.numeric(treated), covariates = covariates,
    i.weights = rows$weight, inffunc = TRUE
  )
  by_cluster <- function(values) as.vector(tapply(values, rows$cluster, sum, default = 0))
  list(
    effect = fit$ATT,
    scores = by_cluster(as.vector(fit$att.inf.func) / nrow(rows)),
    masses = by_cluster(treated * rows$weight)
  )
}

fit_cell <- function(model, data, start, period, base) {
  is_control <- data$g > max(period, base) + model$anticipation * model$step
  if (model$control == "never") is_control <- is.infinite(data$g)
  data <- data[data$g == start | is_control, ]
  now <- data[data$t == period, ]
  then <- data[data$t == base, ]
  if (model$follows_units) {
    units <- intersect(now$id, then$id)
    now <- now[match(units, now$id), ]
    then <- then[match(units, then$id), ]
    earlier <- if (base < period) then else now
    earlier$y <- now$y - then$y
    return(compare(model, earlier, start))
  }
  cell <- compare(model, now, start)
  before <- compare(model, then, start)
  if (is.null(cell) || is.null(before)) return(NULL)
  cell$effect <- cell$effect - before$effect
  cell$scores <- cell$scores - before$scores
  cell
}

fit_cells <- function(model, data) {
  lead <- model$anticipation * model$step
  data$g[data$g == 0 | data$g - lead > max(data$t)] <- Inf
  data <- data[data$g - lead > min(data$t), ]
  data$weight <- if (nzchar(model$weights)) data[[model$weights]] else 1
  data$cluster <- factor(data[[cluster_of(model)]])
  periods <- sort(unique(data$t))
  cells <- list()
  for (start in sort(unique(data$g[data$g <= max(periods)]))) {
    unaffected <- max(periods[periods < start - lead])
    for (period in periods) {
      is_rolling <- model$base == "varying" && period <= unaffected
      base <- if (is_rolling) max(periods[periods < period], -Inf) else unaffected
      cell <- if (base != period) fit_cell(model, data, start, period, base)
      if (!is.null(cell)) cells[[length(cells) + 1]] <- c(cell, start = start, period = period)
    }
  }
  cells
}

# `shares` gives the cells' shares from their masses. The masses are estimated too, and their part
# of the error comes from a complex-step derivative, so that it owes nothing to didspec's algebra.
average_of <- function(cells, term, at, shares) {
  effects <- sapply(cells, `[[`, "effect")
  masses <- sapply(cells, `[[`, "masses")
  totals <- colSums(masses)
  tiny <- 1e-20
  by_masses <- apply(masses, 1, function(own) Im(sum(shares(totals + 1i * tiny * own) * effects)))
  scores <- sapply(cells, `[[`, "scores") %*% shares(totals) + by_masses / tiny
  rows_of(term, at, sum(shares(totals) * effects), sqrt(sum(scores^2)))
}

by_cells <- function(model, data) {
  cells <- fit_cells(model, data)
  start <- sapply(cells, `[[`, "start")
  period <- sapply(cells, `[[`, "period")
  event <- (period - start) / model$step
  after <- event >= 0
  by_size <- function(chosen) function(masses) chosen * masses / sum(chosen * masses)
  evenly <- function(chosen) function(masses) chosen / sum(chosen)
  over_events <- function(masses) {
    shares <- lapply(unique(event[after]), function(at) by_size(event == at)(masses))
    Reduce(`+`, shares) / length(shares)
  }
  over_cohorts <- function(masses) {
    counts <- pmax(ave(as.numeric(after), start, FUN = sum), 1)
    sizes <- as.vector(outer(start, start, "==") %*% (after * masses)) / counts
    by_size(after)(sizes / counts)
  }
  each <- function(term, places, shares) {
    do.call(rbind, lapply(unique(places), function(at) average_of(cells, term, at, shares(at))))
  }
  rbind(
    average_of(cells, "att", NA, by_size(after)),
    each("event", event, function(at) by_size(event == at)),
    average_of(cells, "event_average", NA, over_events),
    each("cohort", start[after], function(at) evenly(after & start == at)),
    average_of(cells, "cohort_average", NA, over_cohorts),
    each("calendar", period[after], function(at) by_size(after & period == at))
  )
}

answer <- function(model, data, source, fit) {
  rows <- tryCatch(
    cbind(suppressMessages(suppressWarnings(fit(model, data))), refusal = ""),
    error = function(error) cbind(rows_of("", NA, NA, NA), refusal = conditionMessage(error))
  )
  cbind(name = model$name, source = source, rows)
}

models <- read.csv(file.path(folder, "models.csv"), colClasses = "character")
models$follows_units <- models$follows_units == "True"
models$step <- as.numeric(models$step)
models$anticipation <- as.numeric(models$anticipation)

answers <- list()
for (model in split(models, models$name)) {
  data <- read.csv(file.path(folder, paste0(model$name, ".csv")))
  data <- data[!is.na(data$y), ]
  is_staggered <- model$term == "staggered"
  answers[[model$name]] <- rbind(
    answer(model, data, "package", if (is_staggered) by_did else by_fixest),
    answer(model, data, "manual", if (is_staggered) by_cells else by_fixest_unrepaired)
  )
}
write.csv(do.call(rbind, answers), file.path(folder, "answers.csv"), row.names = FALSE, na = "")
for (package in c("did", "DRDID", "fixest")) cat(package, format(packageVersion(package)), "\n")
