"""A run as a Python script."""

import pprint
from typing import Any

import numpy as np

from ...engine.models import Model, PerChannel
from ...engine.models.fields import specs
from ...engine.operators.blurs.partial_fourier import PartialFourier
from ...engine.operators.blurs.varying import Varying
from ...engine.planning.check import models_of
from ...engine.planning.recipe import Recipe
from ..layers.noise_map import NoiseMap
from ..pictures import is_misread, picture_of


def script(
    layer: Any,
    recipe: Recipe,
    psf_code: str | None,
    mask_code: str | None,
    noise: NoiseMap | None,
    tiled: bool,
) -> str:
    """For napari's console. Without ``psf_code`` the PSF is written out, number by number."""
    function = "restore_tiled" if tiled else "restore"
    names = {function, "psf", *(type(m).__name__ for m in (recipe.model, *models_of(recipe.model)))}
    kernel = psf_code or _literal(recipe.psf)
    options = {
        key: value
        for key, value in vars(recipe).items()
        if key not in ("psf", "model") and value is not None
    }
    picture, masks = picture_of(layer), []
    if mask_code is not None:
        masks.append(f"({mask_code} == 0){'[..., None]' if layer.rgb else ''}")
    masks += [] if picture.mask is None else ["picture.mask"]
    data = 'layer.metadata["kspace"]' if "kspace" in layer.metadata else "layer.data"
    variance = noise.code if noise else "picture.variance"
    arguments = [
        "picture.data" if is_misread(layer) else data,
        "kernel",
        _literal(recipe.model),
        *(f"{key}={_literal(value)}" for key, value in options.items()),
        *([f"mask={' & '.join(masks)}"] if masks else []),
        *([f"variance={variance}"] if noise is not None or picture.variance is not None else []),
    ]
    from_file = any("picture." in argument for argument in arguments)
    reads = from_file or any("picture_of(" in code for code in (kernel, *arguments))
    return "\n".join(
        [
            "import napari",
            "import numpy as np",
            f"from napari_l1deblur import {', '.join(sorted(names))}",
            "from napari_l1deblur.widgets import add_result",
            *(["from napari_l1deblur.widgets.pictures import picture_of"] if reads else []),
            "",
            "viewer = napari.current_viewer()",
            f"layer = viewer.layers[{layer.name!r}]",
            *(["picture = picture_of(layer)"] if from_file else []),
            f"kernel = {kernel}",
            f"result = {function}(",
            *(f"    {argument}," for argument in arguments),
            ")",
            "add_result(viewer, result, like=layer)",
            "",
        ]
    )


def _literal(value: Any) -> str:
    if isinstance(value, PerChannel):
        return f"PerChannel({value.axis}, {_literal(list(value.models))})"
    if isinstance(value, Model):
        own = {name: _literal(getattr(value, name)) for name in specs(value)}
        changed = [f"{k}={v}" for k, v in own.items() if v != repr(specs(value)[k].default)]
        return f"{type(value).__name__}({', '.join(changed)})"
    if isinstance(value, PartialFourier):
        return f"psf.PartialFourier({_literal(value.mask.astype(int))}, centered={value.centered})"
    if isinstance(value, Varying) and value.making is not None:
        stated = ", ".join(f"{k}={v!r}" for k, v in value.making.items() if k != "optics")
        return f"psf.from_optics(psf.Optics(**{value.making['optics']}), {stated})[0]"
    if isinstance(value, Varying):
        nodes = [each.tolist() for each in value.nodes]
        return f"psf.Varying({_literal(value.kernels)}, {nodes}, {value.field})"
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    text = (
        f"np.array({pprint.pformat(value.tolist(), compact=True)})"
        if isinstance(value, np.ndarray)
        else repr(value)
    )
    return text if isinstance(value, str) else text.replace("inf", "np.inf")
