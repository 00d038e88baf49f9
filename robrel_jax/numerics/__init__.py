"""Special functions, quadrature, root finding and fast random draws."""
