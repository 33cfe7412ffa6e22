// W8's model, centred. With `steps` at 0 it uses Stan's solver, and else so many Runge-Kutta steps a week.
functions {
  vector slopes(real t, vector y, real rate) {
    real infection = rate * y[1] * y[3];
    real onset = y[2] / 4;
    return [-infection, infection - onset, onset - y[3] / 4]';
  }
}
data {
  int weeks;
  array[weeks] int cases;
  int steps;
}
parameters {
  real<lower=log(0.1), upper=log(10)> log_R1;
  vector[weeks - 1] log_R;
  real<lower=0.01, upper=1> s;
  real<lower=100, upper=1e6> i0;
  real<lower=1, upper=1000> k;
}
model {
  vector[weeks] path = append_row(log_R1, log_R);
  vector[3] y = [57e6, i0, i0]';
  vector[weeks] onsets;
  for (week in 1 : weeks) {
    real rate = exp(path[week]) / 4 / 59.6e6;
    onsets[week] = y[1] + y[2];
    if (steps == 0) {
      y = ode_rk45_tol(slopes, y, 0, {7.0}, 1e-5, 1e-3, 10000, rate)[1];
    }
    for (step in 1 : steps) {
      real h = 7.0 / steps;
      vector[3] a = slopes(0, y, rate);
      vector[3] b = slopes(0, y + h / 2 * a, rate);
      vector[3] c = slopes(0, y + h / 2 * b, rate);
      y += h / 6 * (a + 2 * (b + c) + slopes(0, y + h * c, rate));
    }
    onsets[week] -= y[1] + y[2];
  }
  log_R1 ~ normal(0.2, 0.3);
  log_R ~ normal(path[1 : weeks - 1], s);
  s ~ normal(0, 0.2);
  i0 ~ lognormal(9.5, 1);
  k ~ lognormal(4, 0.5);
  cases ~ neg_binomial_2(0.35 * onsets, k);
}
