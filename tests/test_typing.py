"""What `help()`, an editor and a type checker know of the public names."""

import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys
import typing
from dataclasses import fields, is_dataclass
from pathlib import Path

import jedi
import numpy as np
import pytest
import xarray as xr
from sciencecodec.adapters.cli.commands import advise as advise_command
from sciencecodec.adapters.cli.commands import compress as compress_command

import sciencecodec as sc
from sciencecodec import adapters
from sciencecodec.keywords import meanings
from sciencecodec.methods import METHOD_NAMES
from sciencecodec.values.options import EFFORTS

ROOT = Path(__file__).parents[1]
DEFAULTS = {field.name: field.default for field in fields(sc.Settings)}
FOR_IMAGES = {"pack_histogram", "channel_axis", "color_transform", "rdls"}


class FrontEnd(typing.NamedTuple):
    call: str  # Up to its settings.
    typed: type
    lacks: typing.Collection[str] = ()

    @property
    def name(self):
        return self.call.partition("(")[0]

    @property
    def target(self):
        return eval(self.name)

    @property
    def takes(self):
        return [name for name in DEFAULTS if name not in self.lacks]

    @property
    def is_by_variable(self):
        return self.typed not in (sc.ArraySettings, sc.CodecSettings)


FRONT_ENDS = [
    FrontEnd("sc.compress(array, ", sc.ArraySettings),
    FrontEnd("sc.Settings(", sc.ArraySettings),
    FrontEnd("adapters.encoding(ds, ", sc.DatasetSettings),
    FrontEnd("adapters.to_zarr(ds, 'out.zarr', ", sc.DatasetSettings),
    FrontEnd("adapters.to_netcdf(ds, 'out.nc', ", sc.DatasetSettings),
    FrontEnd("adapters.StepWriter('run.zarr', ", sc.StepSettings, {"range_error"}),
    FrontEnd("adapters.advise(ds, ", sc.AdviceSettings, FOR_IMAGES),
    FrontEnd("adapters.add_filter(None, ", sc.CodecSettings, {"range_error"}),
    FrontEnd("adapters.filter_options(", sc.CodecSettings, {"range_error"}),
    FrontEnd("adapters.ZarrCodec(", sc.CodecSettings, {"range_error"}),
    FrontEnd("adapters.NumcodecsCodec(", sc.CodecSettings, {"range_error"}),
]
each_front_end = pytest.mark.parametrize("front_end", FRONT_ENDS, ids=lambda each: each.name)


def described(target):
    """Return the names to which a docstring gives an entry with some text."""
    return re.findall(r"^    (\w+): \S", inspect.getdoc(target), re.MULTILINE)


@each_front_end
def test_the_signature_and_the_type_name_just_the_settings_taken(front_end):
    parameters = inspect.signature(front_end.target).parameters
    shown = {name: each for name, each in parameters.items() if name in DEFAULTS}
    assert list(shown) == front_end.takes
    assert all(each.default == DEFAULTS[name] for name, each in shown.items())
    assert all(each.kind == each.KEYWORD_ONLY for each in shown.values())
    assert all(each.kind != each.VAR_KEYWORD for each in parameters.values())
    assert front_end.typed.__optional_keys__ == set(front_end.takes)
    assert not front_end.typed.__required_keys__


@each_front_end
def test_help_describes_every_argument(front_end):
    parameters = inspect.signature(front_end.target).parameters
    assert sorted(described(front_end.target)) == sorted(parameters)


@each_front_end
def test_the_example_in_help_runs(front_end):
    example = doctest.DocTestParser().get_doctest(
        front_end.target.__doc__, {}, front_end.name, None, 0
    )
    result = doctest.DocTestRunner(verbose=False).run(example)
    assert result.attempted
    assert not result.failed


@each_front_end
def test_a_setting_that_is_not_shown_is_refused_by_name(front_end):
    array = np.zeros(3)
    names = {"sc": sc, "adapters": adapters, "array": array, "ds": xr.Dataset({"T": ("x", array)})}
    for name in ("abs_eror", *front_end.lacks):
        call = f"{front_end.call}{name}=0.5)"
        if front_end.target is adapters.StepWriter:  # Its variables come with the first step.
            call = f"with {call} as writer: writer.append(array)"
        with pytest.raises((TypeError, ValueError), match=name):
            exec(call, names)


@pytest.mark.parametrize(
    ("command", "typed"),
    [(compress_command, sc.DatasetSettings), (advise_command, sc.AdviceSettings)],
)
def test_the_command_line_has_a_flag_for_each_setting(command, typed):
    assert {each.name for each in command.params} & DEFAULTS.keys() == typed.__optional_keys__


def test_the_choices_match_the_tables():
    assert typing.get_args(sc.MethodName) == METHOD_NAMES
    assert tuple(re.findall(r'"(\w+)"', meanings()["method"])) == METHOD_NAMES
    assert tuple(re.findall(r'"(\w+)"', meanings()["effort"])) == EFFORTS


def classes_in(hint):
    """Return our classes in an annotation, and in their attributes' annotations."""
    if isinstance(hint, type) and hint.__module__.startswith("sciencecodec"):
        return {hint}.union(*map(classes_in, typing.get_type_hints(hint).values()))
    return set().union(*map(classes_in, typing.get_args(hint)))


def test_the_types_that_we_return_are_exported_and_described():
    exported = [getattr(package, name) for package in (sc, adapters) for name in package.__all__]
    functions = filter(inspect.isfunction, exported)
    returned = set().union(*(classes_in(each.__annotations__["return"]) for each in functions))
    assert {sc.Layer, adapters.VariableReport, adapters.Trial} < returned
    for kind in returned:
        assert kind in exported
        names = [field.name for field in fields(kind)] if is_dataclass(kind) else [*kind._fields]
        names += [name for name, each in vars(kind).items() if isinstance(each, property)]
        assert sorted(described(kind)) == sorted(names)


def test_the_signatures_survive_without_docstrings():
    names = "sc.compress", "sc.Settings", "adapters.NumcodecsCodec"
    lines = ["import inspect, sciencecodec as sc, sciencecodec.adapters as adapters"]
    lines += [f"print(*inspect.signature({name}).parameters)" for name in names]
    command = [sys.executable, "-OO", "-B", "-c", "\n".join(lines)]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    wanted = [" ".join(inspect.signature(eval(name)).parameters) for name in names]
    assert output.splitlines() == wanted


HEADING = """\
from typing import Any, assert_type
import numpy as np
import xarray as xr
import sciencecodec as sc
import sciencecodec.adapters as adapters
array, ds, keepbits = np.zeros(3), xr.Dataset(), xr.Dataset()
model = sc.NoiseModel(1, 1, 0, 0)
"""


def test_jedi_shows_the_settings():
    # In this process, pytest's import hook would claim our folder `zarr` for zarr's plugin.
    project, environment = jedi.Project(ROOT), jedi.create_environment(sys.executable, safe=False)
    for front_end in FRONT_ENDS:
        script = jedi.Script(HEADING + front_end.call, project=project, environment=environment)
        shown = {tuple(each.name for each in found.params) for found in script.get_signatures()}
        assert shown == {tuple(inspect.signature(front_end.target).parameters)}, front_end.name


RIGHT = [
    "abs_error=0.01, effort='max', method='ei', write_once=True, keep_order=False",
    "abs_error=np.float32(0.01), rel_error=None, rms_error=np.int16(1), bits_per_value=2",
    "rel_error=np.array(0.01), abs_floor=array.std(), noise=model",
    "keep_bits=np.int64(7), fill_value=[-999, 1e20], valid_range=(0, None)",
    "keep_bits=keepbits['T'], fill_value=np.float32(1e20), valid_range=[None, 1.5]",
    "fill_value=array, valid_range=array",
    "fill_value=(1j, np.datetime64('NaT'))",
    "**adapters.advise(ds).settings",
]
RIGHT_BY_VARIABLE = [
    "abs_error={'T': 0.01, '*': None}, effort={'*': 'max'}, method={'T': 'ei'}",
    "abs_error={name: np.float32(1) for name in ds.data_vars}, noise={'T': model}",
    "fill_value={'T': [1, 2]}, valid_range={'T': (None, 0)}",
    "keep_bits=keepbits",
]
WRONG = [
    "abs_eror=0.01",
    "effort='maximum'",
    "method='zfp'",
    "color_transform='yuv'",
    "abs_error='0.01'",
    "abs_error=[0.01]",
    "keep_bits=7.5",
    "noise=0.5",
    "fill_value='-999'",
    "valid_range=1",
    "write_once='yes'",
    "abs_error={'T': '0.01'}",
    "effort={'T': 'maximum'}",
]
RIGHT_FOR_SOME = {
    "range_error": "range_error=1e-3",
    "channel_axis": "channel_axis=-1, color_transform='rct', rdls=True, pack_histogram=None",
}
RIGHT_LINES = [
    "assert_type(sc.inspect(b'').layers[0], sc.Layer)",
    "assert_type(sc.fit_noise(array), sc.NoiseModel)",
    "assert_type(sc.Settings().effort, sc.Effort)",
    "assert_type(adapters.to_zarr(ds, 'out.zarr'), adapters.Report)",
    "assert_type(adapters.to_netcdf(ds, 'out.nc').variables['T'], adapters.VariableReport)",
    "assert_type(adapters.advise(ds).variables['T'].chosen, adapters.Trial)",
    "adapters.to_zarr(ds, 'out.zarr', compute=False).compute()",
    "ds.to_zarr('out.zarr', encoding=adapters.encoding(ds))",
    "sc.compress(array, method=sc.inspect(b'').method)",
    *(f"sc.{name}" for name in sc.__all__),
    *(f"adapters.{name}" for name in adapters.__all__),
]
WRONG_LINES = [
    "sc.compres",
    "adapters.to_zar",
    "from sciencecodec import fit_nois",
    "from sciencecodec.adapters import to_netcfd",
    "adapters.advise(ds, write_once={'T': True})",
    "misspelt: sc.DatasetSettings = {'abs_eror': 0.01}",
]


def verdicts():
    """Return each line of a user's program, and whether a type checker should accept it."""
    lines = dict.fromkeys(RIGHT_LINES, True) | dict.fromkeys(WRONG_LINES, False)
    for each in FRONT_ENDS:
        settings = dict.fromkeys(RIGHT, True) | dict.fromkeys(WRONG, False)
        settings |= dict.fromkeys(RIGHT_BY_VARIABLE, each.is_by_variable)
        settings |= {text: name in each.takes for name, text in RIGHT_FOR_SOME.items()}
        settings[f"**sc.{each.typed.__name__}(abs_error=0.01)"] = True
        lines |= {f"{each.call}{text})": is_right for text, is_right in settings.items()}
    return lines


def link_as_installed(site):
    """Lay out the package in a folder as a wheel has it, and return that folder."""
    (site / "sciencecodec").mkdir(parents=True)
    for path in (ROOT / "adapters", *(ROOT / "sciencecodec").iterdir()):
        (site / "sciencecodec" / path.name).symlink_to(path)
    return site


@pytest.mark.parametrize("layout", ["checkout", "installed"])
def test_mypy_rejects_just_the_mistakes(layout, tmp_path):
    lines = verdicts()
    program = tmp_path / "program.py"
    program.write_text(HEADING + "\n".join(lines) + "\n")
    if (ROOT / ".mypy_cache").exists():  # `make test` has just analysed our dependencies.
        shutil.copytree(ROOT / ".mypy_cache", tmp_path / "cache")
    command = [sys.executable, "-m", "mypy", "--config-file", ROOT / "pyproject.toml"]
    command += ["--cache-dir", tmp_path / "cache", program]
    if layout == "checkout":
        result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    else:
        variables = os.environ | {"PYTHONPATH": str(link_as_installed(tmp_path / "site"))}
        result = subprocess.run(command, env=variables, capture_output=True, text=True)
    errors = re.findall(r"^(.*?):(\d+): error", result.stdout, re.MULTILINE)
    assert {Path(path).name for path, _ in errors} == {program.name}, result
    source = program.read_text().splitlines()
    rejected = {source[int(number) - 1] for _, number in errors}
    assert rejected == {line for line, is_right in lines.items() if not is_right}, result.stdout
