"""Sequential regression (the g-formula and TMLE), and the super learner."""
