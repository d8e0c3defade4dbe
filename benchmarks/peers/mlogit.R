# Reads one category's choices from stdin. Prints the CPU and elapsed seconds, and the estimates.
suppressPackageStartupMessages(library(mlogit))

choices <- read.csv(file("stdin"))
choices$chosen <- choices$chosen == 1
choices <- dfidx::dfidx(choices, idx = list(c("purchase", "consumer"), "product"))
used <- system.time(
  fit <- mlogit(chosen ~ price + inertia, choices,
                rpar = c(price = "n", inertia = "n"), panel = TRUE, halton = NA)
)
found <- coef(fit)
means <- c("price", "inertia")
cat(used[1] + used[2], used[3], found[means], found[grep("Intercept", names(found))],
    found[paste0("sd.", means)])
