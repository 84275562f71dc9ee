"""Linear operators. Each knows its shapes and its adjoint."""
