// The dynamic factor logit as one would first write it, with a plain loop over purchases.
// It reads the data of stan_reference/dynamic_factor.stan, for a simulated panel.
data {
  int factors;
  int consumers;
  int categories;
  int products;
  int cells;
  vector[cells] price;
  int runs;
  array[categories + 1] int run_start;
  array[runs] int consumer;
  int purchases;
  array[runs + 1] int purchase_start;
  array[purchases] int first_cell;
  array[purchases] int choice;
  int last_choices;
  array[purchases + 1] int last_start;
  array[last_choices] int last_choice;
}
transformed data {
  int J = products %/% categories;
  array[purchases] int buyer;
  array[purchases] int before;  // the products in earlier categories
  for (c in 1:categories) {
    for (r in run_start[c]:run_start[c + 1] - 1) {
      for (n in purchase_start[r]:purchase_start[r + 1] - 1) {
        buyer[n] = consumer[r];
        before[n] = (c - 1) * J;
      }
    }
  }
  matrix[products, factors] gamma_bound = rep_matrix(negative_infinity(), products, factors);
  gamma_bound[1] = rep_row_vector(0, factors);
}
parameters {
  matrix[consumers, factors] theta;
  matrix<lower=gamma_bound>[products, factors] gamma;
  matrix[products, factors] lambda;
  matrix[products, factors] rho;
}
model {
  to_vector(theta) ~ std_normal();
  to_vector(gamma) ~ std_normal();
  to_vector(lambda) ~ std_normal();
  to_vector(rho) ~ std_normal();
  for (n in 1:purchases) {
    vector[factors] taste = theta[buyer[n]]';
    vector[J] utility = block(gamma, before[n] + 1, 1, J, factors) * taste
                        - block(lambda, before[n] + 1, 1, J, factors) * taste
                          .* segment(price, first_cell[n], J);
    for (m in last_start[n]:last_start[n + 1] - 1) {
      utility[last_choice[m]] += rho[before[n] + last_choice[m]] * taste;
    }
    choice[n] ~ categorical_logit(utility);
  }
}
