import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile

from napari_l1deblur import Bounded, io, psf, restore
from tests.io.test_recipe import TEXT
from tests.scenes import noisy, stars

KERNEL = psf.gaussian(1.6)
FIELD = stars((48, 48), [(14, 15), (33, 31)], [5e4, 3e4], 1.6)


def night(sky, noise=5):
    return noisy(FIELD + sky, noise)


def recipe_of(image, **options):
    result = restore(image, KERNEL, Bounded(max_iter=30), **{"background": "estimate"} | options)
    io.write_recipe("r.json", result.recipe, overwrite=True)
    return result, io.read_recipe("r.json")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("sky", [600, 1200])
def test_a_measured_background_is_measured_anew_on_another_night(sky):
    first, recipe = recipe_of(night(900))
    other = restore(night(sky), **vars(recipe))
    assert other.background == pytest.approx(sky, abs=3) and "anew" in other.message
    assert other.model == first.model
    again = restore(night(900), **vars(recipe))
    assert np.array_equal(again.image, first.image) and "anew" not in again.message
    assert restore(night(900), **vars(other.recipe)).background == first.background


def test_a_given_background_is_kept_with_a_warning():
    _, measured = recipe_of(night(900))
    for recipe in (recipe_of(night(900), background=890)[1], replace(measured, background=890)):
        with pytest.warns(UserWarning, match="background, 890, may not suit"):
            assert restore(night(600), **vars(recipe)).background == 890


def test_other_noise_is_warned_of():
    _, recipe = recipe_of(night(900))
    with pytest.warns(UserWarning, match="noise is about 2[0-4].* here, and was [56]"):
        restore(night(900, 20), **vars(recipe))


def test_version_1_is_used_as_it_is_and_written_as_version_2(tmp_path):
    (tmp_path / "old.json").write_text(TEXT)
    old = io.read_recipe("old.json")
    with pytest.warns(UserWarning, match="may not suit"):
        result = restore(night(2, 1), **vars(old))
    assert result.background == 12.5 and "does not name its image" in result.message
    io.write_recipe("new.json", old)
    entries, before = json.loads((tmp_path / "new.json").read_text()), json.loads(TEXT)
    assert entries["version"] == 2 and entries["model"].items() >= before["model"].items()
    assert all(entries[key] == before[key] for key in before.keys() - {"version", "model"})


def test_a_recipe_is_fitted_to_a_file_with_other_axes(command):
    rgb = np.dstack([night(900), night(700), night(500)]).astype(np.float32)
    tifffile.imwrite("rgb.tif", rgb, photometric="rgb")
    tifffile.imwrite("cyx.tif", rgb.transpose(2, 0, 1), imagej=True, metadata={"axes": "CYX"})
    recipe_of(night(900))
    assert "other axes" in command("rgb.tif --recipe r.json -o a.tif").said
    colour, _ = recipe_of(rgb)
    assert command("cyx.tif --recipe r.json -o b.tif").status == 0
    np.testing.assert_array_equal(tifffile.imread("b.tif").transpose(1, 2, 0), colour.image)
    assert np.median(tifffile.imread("a.tif"), (0, 1)) == pytest.approx([900, 700, 500], abs=3)


def test_unusual_axes_are_repeated_on_the_recipes_own_image(command):
    stack = np.stack([night(900)] * 2, axis=1)
    np.save("a.npy", stack)
    first, _ = recipe_of(stack, axes=(0, 2))
    assert command("a.npy --recipe r.json -o b.npy").status == 0
    np.testing.assert_array_equal(np.load("b.npy"), first.image)
