from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from napari_l1deblur import Auto, Bounded, io, psf, restore
from napari_l1deblur.engine.models import MODELS
from napari_l1deblur.engine.planning.recipe import Recipe
from tests.scenes import blobs, noisy

TEXT = (Path(__file__).parent / "recipe-version-1.json").read_text()
IMAGE = noisy(blobs((30, 32)), 0.02)
MASK = psf.PartialFourier(psf.radial_mask(IMAGE.shape, 12))


@pytest.mark.parametrize(
    "arguments",
    [(IMAGE, psf.moffat(2), model()) for model in MODELS]
    + [
        (np.stack([IMAGE, 9 * IMAGE + 3]), [psf.gaussian(1), psf.disc(2)]),
        (IMAGE, psf.gaussian(1), Bounded(upper=np.where(IMAGE > 0.5, np.inf, 0.4))),
        (MASK.sample(IMAGE), MASK),
    ],
)
def test_a_saved_recipe_repeats_the_result(arguments, tmp_path):
    first = restore(*arguments)
    io.write_recipe(tmp_path / "r.json", first.recipe)
    again = restore(arguments[0], **vars(io.read_recipe(tmp_path / "r.json")))
    np.testing.assert_array_equal(again.image, first.image)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_version_1_reads_the_same_however_it_was_saved(encoding, newline, tmp_path):
    (tmp_path / "r.json").write_text(TEXT, encoding, newline=newline)
    recipe = io.read_recipe(tmp_path / "r.json")
    assert recipe.model == Bounded(weight=5e-8, upper=np.inf)
    assert (recipe.boundary, recipe.background, recipe.psf[1, 1]) == ("reflect", 12.5, 0.25)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 7', "version 7"),
        ('"weight"', '"wieght"', "unknown key 'wieght'. Did you mean 'weight'"),
        ('"axes"', '"colour"', "unknown key 'colour'"),
        ('"axes"', '"dtype"', "'dtype' stands twice"),
        ("Bounded", "os.system", "os.system"),
        ("5e-08", '"much"', "weight must be"),
        ("12.5,", "12.5", "line 9"),
        ("[0.125, 0.25, 0.125]]", "[1]]", "equal length"),
        ("napari-l1deblur recipe", "other", "not a recipe"),
    ],
)
def test_a_bad_recipe_names_its_fault(old, new, cause, tmp_path):
    (tmp_path / "r.json").write_text(TEXT.replace(old, new))
    with pytest.raises(io.FileError, match=cause):
        io.read_recipe(tmp_path / "r.json")


@pytest.mark.parametrize("channels", [False, True])
def test_a_large_psf_is_packed_and_comes_back_exactly(channels, tmp_path):
    kernel = psf.widefield(1.3, 0.52, (0.25, 0.1, 0.1), shape=(15, 49, 49))
    path = tmp_path / "recipe.json"
    io.write_recipe(path, Recipe([kernel, kernel[5:10]] if channels else kernel, Auto()))
    read = io.read_recipe(path).psf
    np.testing.assert_array_equal(read[0] if channels else read, kernel)
    assert channels or path.stat().st_size < kernel.nbytes / 2
    path.write_text(path.read_text().replace("[15, 49, 49]", "[14, 49, 49]"))
    with pytest.raises(ValueError, match="damaged packed array"):
        io.read_recipe(path)


def test_a_recipe_that_was_changed_with_numpy_values_is_saved(tmp_path):
    recipe = restore(IMAGE, psf.gaussian(1), Bounded(weight=1, max_iter=2)).recipe
    changed = replace(recipe, background=np.float32(0.5), dtype=np.float32)
    io.write_recipe(tmp_path / "a.json", changed)
    read = io.read_recipe(tmp_path / "a.json")
    assert (read.background, read.dtype) == (0.5, "float32")
