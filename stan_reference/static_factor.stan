// The static factor logit of Brunner, Heiss and Schmidt. Consumer i's utility of product j is
//   theta[i]'gamma[j] - theta[i]'lambda[j] price
// plus theta[i]'zeta[v, j] times each covariate v.
//
// A run is one consumer's purchases in one category. A shelf has a cell for each product of its
// category. Ragged groups lie end to end: group g is start[g] : start[g + 1] - 1.
data {
  int<lower=1> factors;
  real<lower=0> prior_scale;
  int<lower=0, upper=1> anchor;  // keep the first product's gamma positive

  int<lower=1> consumers;
  int<lower=1> categories;
  int<lower=1> products;
  array[categories + 1] int<lower=1, upper=products + 1> product_start;

  int<lower=1> cells;
  int<lower=0> covariates;
  vector<lower=0, upper=1>[cells] available;
  vector[cells] price;
  array[covariates] vector[cells] covariate;

  int<lower=1> runs;
  array[categories + 1] int<lower=1, upper=runs + 1> run_start;
  array[runs] int<lower=1, upper=consumers> consumer;

  int<lower=1> purchases;
  array[runs + 1] int<lower=1, upper=purchases + 1> purchase_start;
  array[purchases] int<lower=1, upper=cells> first_cell;  // of the purchase's shelf
  array[purchases] int<lower=1> choice;                   // a place within the category
}
transformed data {
  vector[cells] log_available = log(available);  // -inf takes a product out of the choice set
  matrix[products, factors] gamma_bound = rep_matrix(negative_infinity(), products, factors);
  if (anchor) {
    gamma_bound[1] = rep_row_vector(0, factors);
  }
}
parameters {
  matrix[consumers, factors] theta;
  matrix<lower=gamma_bound>[products, factors] gamma;
  matrix[products, factors] lambda;
  array[covariates] matrix[products, factors] zeta;
}
model {
  to_vector(theta) ~ normal(0, prior_scale);
  to_vector(gamma) ~ normal(0, prior_scale);
  to_vector(lambda) ~ normal(0, prior_scale);
  for (v in 1:covariates) {
    to_vector(zeta[v]) ~ normal(0, prior_scale);
  }

  for (c in 1:categories) {
    int first = product_start[c];
    int last = product_start[c + 1] - 1;
    int J = last - first + 1;
    int R = run_start[c + 1] - run_start[c];
    if (R == 0) {
      continue;
    }

    // One matrix product per term gives the coefficients of all the category's buyers.
    matrix[factors, R] taste = theta[consumer[run_start[c]:run_start[c + 1] - 1]]';
    matrix[J, R] intercept = gamma[first:last] * taste;
    matrix[J, R] sensitivity = lambda[first:last] * taste;
    array[covariates] matrix[J, R] effect;
    for (v in 1:covariates) {
      effect[v] = zeta[v, first:last] * taste;
    }

    for (r in 1:R) {
      int run = run_start[c] + r - 1;
      for (n in purchase_start[run]:purchase_start[run + 1] - 1) {
        vector[J] utility = col(intercept, r) + segment(log_available, first_cell[n], J)
                            - col(sensitivity, r) .* segment(price, first_cell[n], J);
        for (v in 1:covariates) {
          utility += col(effect[v], r) .* segment(covariate[v], first_cell[n], J);
        }
        target += utility[choice[n]] - log_sum_exp(utility);  // categorical_logit rejects -inf
      }
    }
  }
}
