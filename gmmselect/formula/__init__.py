"""Formulas: the bracket, patsy's terms, coding, sparse assembly and prediction."""
