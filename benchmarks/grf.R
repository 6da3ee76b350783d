# Rscript grf.R DATA OUT SEED [HORIZON]: grf's effects and their variances, with its defaults, on one thread.
# DATA has the columns Y, T, the covariates, and perhaps event, cluster and weights. The first row of OUT is the
# average effect. If T numbers several arms from 0, OUT has such a block of rows for each arm but the first.
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
X <- as.matrix(data[startsWith(names(data), "x")])
seed <- as.integer(arguments[3])
forest <- if (length(arguments) > 3) {
  grf::causal_survival_forest(X, data$Y, data$T, data$event, horizon = as.numeric(arguments[4]),
                              num.threads = 1, seed = seed)
} else if (max(data$T) > 1) {
  grf::multi_arm_causal_forest(X, data$Y, factor(data$T), num.threads = 1, seed = seed)
} else {
  grf::causal_forest(X, data$Y, data$T, clusters = data[["cluster"]], sample.weights = data[["weights"]],
                     num.threads = 1, seed = seed)
}
rows <- predict(forest, estimate.variance = TRUE, num.threads = 1)
average <- grf::average_treatment_effect(forest)
below <- function(first, values) c(rbind(first, matrix(values, nrow(X))))
write.csv(data.frame(effect = below(average[["estimate"]], rows$predictions),
                     sd = below(average[["std.err"]], sqrt(rows$variance.estimates))),
          arguments[2], row.names = FALSE)
