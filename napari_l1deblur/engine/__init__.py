"""Arrays in, arrays out: operators, solvers, models and the rules that tune them."""
