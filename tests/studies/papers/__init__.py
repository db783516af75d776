"""The papers' simulations. Each module has a `PAPER`, and its printed numbers are in printed/."""
