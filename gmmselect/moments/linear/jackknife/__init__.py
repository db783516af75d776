"""Many instruments: projections that keep dummies sparse, and the jackknives built on them."""
