"""Cell-to-cell analysis: the random-effects model of Guida, Postiglione and Pulcini (2015)."""
