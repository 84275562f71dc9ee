"""The ``l1deblur`` command."""

import argparse
import contextlib
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from . import batch, io
from .engine.axes import parsed_letters
from .engine.inputs import checked_replicates
from .engine.models import MODELS, Auto, Model, PerChannel
from .engine.models.fields import Spec, specs
from .engine.operators.geometry import BOUNDARIES
from .engine.planning.check import models_of
from .engine.planning.recipe import Combination, Recipe, for_one_image
from .io.files import ending, read_image
from .io.listing import find_inputs, might_be_planes, passed_over
from .io.requests import psf_request
from .io.values.scaling import OUTPUT_TYPES
from .terminal import Terminal

_MODELS = {model.__name__.lower(): model for model in MODELS}
_FIELDS = {name: spec for model in MODELS[::-1] for name, spec in specs(model).items()}
# A name that is a switch in any model stays one.
_FIELDS |= {n: spec for model in MODELS for n, spec in specs(model).items() if spec.kind is bool}
_COMBINE = "make one sharper image of several exposures"
_AS_STACK = " If they are the planes of one stack, add --axes ZYX."


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit with 0 if all went well, 1 if a file failed, and 2 if the command itself is wrong."""
    options = _parser().parse_args(arguments)
    try:
        if options.command == "demo":
            from .demo import demo

            return demo(options.output)
        if options.command == "combine":
            return _combine(options)
        with _cluster(options.scheduler):
            return _run(options)
    except (ValueError, OSError) as error:
        print(f"l1deblur: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        resumes = " The same command resumes where it left off." if options.command == "run" else ""
        print(f"l1deblur: interrupted.{resumes}", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("l1deblur", description="Restore blurred, noisy images.")
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="restore a sample, in napari if there is a display")
    demo.add_argument(
        "-o", "--output", type=Path, help="write a before/after PNG here, and open no window"
    )
    run = commands.add_parser("run", help="restore files", allow_abbrev=False)
    add = run.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="files, folders or patterns")
    add("-o", "--output", type=Path, required=True, help="a file for one input, else a folder")
    add(
        "--psf",
        action="append",
        default=[],
        help="by default it is found from each image. Or a file, the name of a microscope saved in "
        "Make PSF, sources[:varying], optics (the file's), gaussian:SIGMA[,...], disc:RADIUS, "
        "motion:LENGTH[,ANGLE], moffat:FWHM[,BETA], "
        "airy:RADIUS, seeing:FWHM, or KIND:NA,WAVELENGTH[,N_IMMERSION] with a KIND among "
        f"{', '.join(psf_request.OPTICS)}. Repeat it to give each channel its own",
    )
    add("--model", type=_model_name, choices=_MODELS, help="default: auto")
    add("--recipe", type=Path, help="a saved recipe or a restored file; options override it")
    add("--boundary", choices=BOUNDARIES, help="what lies past the frame; default: unknown")
    add("--background", help="a number, or estimate")
    add("--dtype", choices=("float32", "float64"), help="working precision")
    add("--axes", metavar="LETTERS", help="such as ZYX or TCYX, in place of the file's own")
    add("--voxel-size", metavar="[Z,]Y,X", help="in micrometres, in place of the file's own")
    add("--format", choices=("fits", "tif", "ome.tif", "zarr", "npy"), help="in an output folder")
    add(
        "--output-type",
        choices=OUTPUT_TYPES,
        default="float",
        help="uint16 rounds the result, and scales it if it does not fit; default: float",
    )
    add(
        "--replicates",
        type=int,
        default=0,
        metavar="N",
        help="also save the uncertainty, from N restorations under fresh noise; 8 is a good start",
    )
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add(
        "--report",
        nargs="?",
        type=Path,
        const=True,
        default=False,
        metavar="PAGE.html",
        help="write an HTML page beside each result, or this one page for all",
    )
    add("--tile", type=int, help="work in tiles of this size; by default only if memory is short")
    add("--scheduler", metavar="ADDRESS", help="solve the tiles on this dask cluster")
    _add_model_options(run)
    _add_combine(commands.add_parser("combine", help=_COMBINE, allow_abbrev=False))
    return parser


def _add_combine(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="the first sets the result's frame and units")
    add("-o", "--output", type=Path, required=True, help="the result's file")
    add("--upsample", metavar="N|Z,Y,X", help="divide each pixel into so many on each axis")
    add(
        "--psf",
        action="append",
        default=[],
        help="as for run; once for all exposures, or once for each. A file that states no pixel "
        "size is taken to have the result's",
    )
    add("--model", type=_model_name, choices=_MODELS, help="default: auto")
    add("--recipe", type=Path, help="a combined file or its recipe; options override it")
    add("--axes", metavar="LETTERS", help="of each file, such as TYX, where T counts exposures")
    add("--voxel-size", metavar="[Z,]Y,X", help="in micrometres, in place of the files' own")
    add("--output-type", choices=OUTPUT_TYPES, default="float", help="default: float")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add("--report", nargs="?", type=Path, const=True, metavar="PAGE.html", help="write a page too")
    _add_model_options(command)


def _add_model_options(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("model options", "auto or none leaves a value unset")
    for name, spec in _FIELDS.items():
        flag, text = f"--{name.replace('_', '-')}", _help(name).replace("%", "%%")
        switch: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        group.add_argument(flag, help=text, **(switch if spec.kind is bool else {}))


def _help(field: str) -> str:
    """Each meaning that it has, after the models in which it has that one."""
    users: dict[str, list[str]] = {}
    for name, model in _MODELS.items():
        if spec := specs(model).get(field):
            users.setdefault(spec.help, []).append(name)
    return " ".join(f"[{', '.join(names)}] {text}" for text, names in users.items())


def _model_name(text: str) -> str:
    return text.lower().replace("-", "").replace("_", "")


def _model(model: Model | PerChannel, options: argparse.Namespace) -> Model | PerChannel:
    if options.model and {*map(type, models_of(model))} != {_MODELS[options.model]}:
        model = _MODELS[options.model]()
    if isinstance(model, PerChannel):
        return PerChannel(model.axis, tuple(_adjusted(each, options) for each in model.models))
    return _adjusted(model, options)


def _voxel_size(options: argparse.Namespace) -> list[float]:
    size, typed = Spec(float, 1, "", positive=True), (options.voxel_size or "").split(",")
    if len(typed) > 3:
        raise ValueError("--voxel-size takes Y,X or Z,Y,X, with a point as the decimal mark.")
    return [size.parsed("--voxel-size", v) for v in typed if v]


def _request(options: argparse.Namespace) -> batch.Request:
    stored = io.read_recipe(options.recipe) if options.recipe else Recipe(None, Auto())
    recipe, model = for_one_image(stored), _model(stored.model, options)
    changes = {name: getattr(options, name) for name in ("boundary", "dtype", "background")}
    if options.background not in (None, "estimate"):
        changes["background"] = Spec(float, 0, "").parsed("--background", options.background)
    return batch.Request(
        replace(recipe, model=model, **{k: v for k, v in changes.items() if v is not None}),
        [psf_request.parsed(text) for text in options.psf],
        _voxel_size(options),
        options.tile,
        options.scheduler is not None,
        "" if options.axes is None else parsed_letters(options.axes),
        checked_replicates(options.replicates),
    )


def _adjusted(model: Model, options: argparse.Namespace) -> Model:
    own, values = specs(model), {}
    for name in _FIELDS:
        if (given := getattr(options, name)) is None:
            continue
        if name not in own:
            raise ValueError(
                f"The {type(model).__name__} model has no option --{name.replace('_', '-')}. "
                "Choose another with --model."
            )
        values[name] = own[name].parsed(name, given)
    return replace(model, **values)


def _cluster(address: str | None) -> contextlib.AbstractContextManager[Any]:
    if address is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs the cluster extra: pip install distributed") from None
    return Client(address, timeout=10)  # type: ignore[no-any-return]


def _run(options: argparse.Namespace) -> int:
    request, report = _request(options), options.report
    others = [Path(each) for each in (*options.psf, options.recipe) if each]
    output = batch.Output(
        options.output, options.format, options.overwrite, report, others, options.output_type
    )
    sources = find_inputs(options.inputs, request.axes)
    as_stack = _AS_STACK if might_be_planes(sources) else ""
    if output.is_file and len(sources) > 1:
        raise ValueError(
            f"There are {len(sources)} inputs, so -o must name a folder, not a file.{as_stack}"
        )
    with Terminal() as terminal:
        if output.is_file and output.kind:
            terminal.print(f"--format is not used, since the name {output.path.name} gives one.")
        if as_stack and not request.axes:
            terminal.print(f"The {len(sources)} numbered files are restored one by one.{as_stack}")
        outcome = batch.restore_files(
            sources,
            output,
            request,
            passed_over=passed_over(options.inputs, sources, options.output),
            say=terminal.say,
            failed=lambda file, cause: terminal.say(file, f"failed: {cause}"),
            progress=terminal.show,
        )
    if outcome.table:
        print(f"The table of all files is {outcome.table}")
    print(outcome)
    return int(bool(outcome.failures))


def _combine(options: argparse.Namespace) -> int:
    from .batch_combining import combine_files

    asked = io.read_recipe(options.recipe) if options.recipe else Combination()
    if not isinstance(asked, Combination):
        raise ValueError(f"{options.recipe} restores one image. Repeat it with l1deblur run.")
    asked = replace(asked, model=_model(asked.model, options))
    if options.upsample is not None:
        whole = Spec(int, 1, "", positive=True)
        factors = [whole.parsed("--upsample", text) for text in options.upsample.split(",")]
        if options.recipe and not options.psf:
            raise ValueError(
                "The recipe's PSFs are for its own grid. Drop --upsample, or add --psf."
            )
        asked = replace(asked, upsample=factors if factors[1:] else factors[0])
    if psfs := [read_image(x) if ending(Path(x)) else psf_request.parsed(x) for x in options.psf]:
        asked = replace(asked, psfs=psfs)
    others = [Path(each) for each in (*options.psf, options.recipe) if each]
    output = batch.Output(
        options.output, None, options.overwrite, options.report, others, options.output_type
    )
    axes = "" if options.axes is None else parsed_letters(options.axes)
    with Terminal() as terminal:
        try:
            combine_files(options.inputs, output, asked, axes, _voxel_size(options), terminal)
        except (ArithmeticError, MemoryError, io.FileError) as error:
            terminal.say(options.output, f"failed: {error}")
            return 1
    print(f"The result is {options.output}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
