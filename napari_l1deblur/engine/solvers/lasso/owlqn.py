"""OWL-QN (Andrew and Gao 2007) for ``½‖A x - b‖² + Σ weight |x|``.

Within an orthant the objective is smooth. Each iteration scales the least subgradient by L-BFGS's
inverse Hessian of the squares, drops the components that then point uphill, and halves the step
until Armijo's rule holds. A pixel that would change its sign stops at zero.
"""

import numpy as np

from ...arrays import dot
from ..loop import Steps
from .objective import HALVINGS, Objective
from .pairs import Pairs
from .shrinkage import Lasso

_MEMORY = 5  # Pairs of a move and its change of gradient. Each costs two images.
_ARMIJO = 1e-4


def owlqn(problem: Lasso) -> Steps:
    lasso = Objective(problem)
    here = lasso.at(problem.first())
    gradient, pairs = lasso.gradient(here), Pairs(here.x, _MEMORY)
    while True:
        steepest = lasso.least_subgradient(here.x, gradient)
        s, y = (row.reshape(gradient.shape) for row in pairs.step(steepest.ravel()))
        s *= np.sign(s) == -np.sign(steepest)
        for _ in range(HALVINGS):
            x = here.x + s
            x[np.sign(x) * here.x < 0] = 0
            new = lasso.at(x)
            if new.objective <= here.objective + _ARMIJO * dot(steepest, x - here.x):
                np.subtract(x, here.x, out=s)
                np.negative(gradient, out=y)
                here, gradient = new, lasso.gradient(new)
                y += gradient
                pairs.keep()
                break
            s /= 2
        else:
            pairs.clear()
        yield here.step()
