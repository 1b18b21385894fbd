"""A bound for all rounds measurements, and spares what locates or weighs them."""

import json
import time

import h5py
import numpy as np
import pytest
import xarray as xr
from sciencecodec.adapters.datasets.forms import StoredType
from sciencecodec.adapters.datasets.model import Group, Link, Storage, Variable
from sciencecodec.adapters.datasets.roles import holds_reals, measurements, roles_of
from support import assert_within, field

from sciencecodec.adapters import StepWriter, to_netcdf, to_zarr

# Each row is: path | number of dimensions | units | long name.
SPARED = {
    "position": """
        NS/Latitude | 2 | degrees
        Longitude | 2 | deg
        CLAT | 2 | degrees latitude
        where | 1 | degrees_N
        lat2d | 2
        scLon | 1 | degrees
        nominal_satellite_subpoint_lat | 1
        grid_corner_lat | 2 | radians
        xc_a | 1 | degrees
        yv_b | 2 | degrees
        latCell | 1
        xVertex | 1 | m
        zgrid | 2 | m
        XLAT_U | 2
        XLONG_M | 2
        CLONG | 2
        TLAT | 2
        ULONG | 2
        LONGXY | 2
        nav_lat | 2
        glamt | 2
        gphif | 2
        lon_rho | 2
        x_rho | 2 | meter
        geolon_c | 2
        XC | 2
        Mesh2_node_x | 1 | m | projection_x_coordinate
        x | 2 | km
        a1 | 2 | degrees | array of u-grid latitudes
        a2 | 2 | | LATITUDE, SOUTH IS NEGATIVE
        a3 | 1 | degrees | Latitude of the wind vector cell
        a4 | 2 | m | projection_x_coordinate
        gate | 1 | meters | range_to_center_of_measurement_volume
        range | 1 | m
        distance | 1 | m
        PartType1/Coordinates | 2
        particles/electrons/position/x | 1
        detector/x_pixel_offset | 2 | mm
    """,
    "time": """
        Time | 1 | s
        XTIME | 1
        JULD | 1
        t0 | 1 | days since 1950-01-01
        when | 1 | day as %Y%m%d.%f
        ocean_time | 1 | second
        LocalSolarTime | 1 | h
        SecondOfDay | 1 | s
        time_offset | 1 | s
        RawDataTime | 1
        event_time_zero | 1 | ns
        b1 | 1 | s | Time of observation
        NS/ScanTime/Anything | 1
    """,
    "cell area": """
        areaCell | 1 | m^2
        TAREA | 2 | centimeter^2
        areacello | 2 | m2
        cell_area | 1 | steradian
        area_a | 1 | square radians
        rAw | 2
        c1 | 2 | m**2 | area of T cells
        tarea | 2 | m^2 | area of the ice model's grid cells
    """,
    "cell size": """
        dcEdge | 1 | m
        dz | 1 | centimeters
        e1t | 2
        e3t_0 | 3 | m
        drF | 1
        DXU | 2 | cm
        d1 | 3 | m | Ocean Model Cell Thickness
        d2 | 2 | meter-1 | curvilinear coordinate metric in XI
    """,
    "map factor": "MAPFAC_M | 2 \n MAPFAC_UY | 2 \n COSALPHA | 2 \n ANGLET | 2 | radians",
    "weights": """
        gw | 1
        w1 | 1 | dimensionless | Gaussian weights
        weightsOnEdge | 2
        frac_a | 1 | unitless
        remap_matrix | 2
        landfrac | 2
        hFacC | 3
        w2 | 2 | % | Land Area Fraction
        particles/ions/weighting | 1
    """,
    "mask": "LANDMASK | 2 \n mask_rho | 2 \n tmask | 3 \n m1 | 2 | (0 - 1) | Land-sea mask",
    "hybrid coefficient": """
        hyam | 1
        hyai | 1 | Pa
        ak | 1 | Pa
        bk | 1
        pk | 1 | pascal
        ZNU | 1
        C1H | 1
        DNW | 1
        Cs_r | 1
        k1 | 1 | | hybrid B coefficient at layer interfaces
        b | 1 | | vertical coordinate formula term: b(k)
    """,
    "vertical position": """
        gdept_1d | 1
        gdepw_0 | 3 | m
        elev | 1 | meters
        scAlt | 1 | m
        depth | 2 | m
        v1 | 1 | m | station height above mean sea level
        plev | 1 | Pa
        PRES_ADJUSTED | 2 | decibar | Sea water pressure
    """,
    "viewing angle": """
        Azimuth | 1 | degrees
        elevation | 1 | degrees
        SolarZenithAngle | 2 | deg
        polar_angle | 1 | degrees
        el | 1 | degrees | ray elevation angle
    """,
    "geolocation": """
        HDFEOS/SWATHS/O3/Geolocation Fields/Pressure | 1 | hPa
        NS/navigation/scVel | 2 | m/s
    """,
    "cell bounds": "clon_vertices | 2 \n lev_bnds | 2 \n bounds_lon | 3",
    "flags": "quality_flag | 2 \n TEMP_QC | 2",
    "categories": """
        LU_INDEX | 2 | | LAND USE CATEGORY
        SCT_DOM | 2 | category
        basin | 2 | 1 | region
        cover | 2 | | land cover class
        vegetation_type | 2
        g1 | 2 | 1 | sea_ice_classification
        g2 | 2 | | Type of precipitation at the surface
        crain | 2 | | Categorical rain
        ww | 1 | | present weather code
    """,
    "coordinate": "band_wavelength | 1 | um",
}
ROUNDED = """
    data | 2
    x | 1
    a | 1
    v | 3
    T | 3 | K
    t | 1
    u | 3
    h | 2 | m
    S | 3 | psu
    S | 1
    z | 3 | m**2 s**-2 | Geopotential
    z | 2 | m
    zg | 3 | m | Geopotential Height
    latent | 2
    LHFLX | 2 | W/m2 | Surface latent heat flux
    lat_heat | 2
    lat | 2 | W m-2
    lw | 2
    temp.srf | 2 | K
    t_srf | 2
    frac | 2
    x | 2 | degrees
    long_wave | 2
    longwave | 2
    relative | 2
    cl | 3 | % | Cloud Area Fraction
    siconc | 2 | 1 | sea_ice_area_fraction
    siarea | 1 | m2 | Sea ice area
    ICEFRAC | 2 | fraction | Fraction of sfc area covered by sea-ice
    burned_area | 2 | m2
    lai | 2 | 1 | leaf area index
    aicen | 3 | 1 | ice area fraction per category
    aicen | 3 | 1 | ice area, categories
    vicen | 3 | m | ice thickness category 1
    ice_category | 3 | 1 | sea ice concentration
    PCT_PFT | 3 | unitless | percent plant functional type of gridcell
    cover | 3 | % | land cover class
    albedo | 3 | 1 | albedo within each class
    dc | 2 | 1 | Drought code
    wdir | 2 | degrees | wind direction
    mwd | 2 | degrees east of north | Mean wave direction
    wind_azimuth | 2 | degrees
    mwp | 2 | s | Mean wave period
    swh | 1 | m | significant wave height
    f1 | 2 | | time mean
    f2 | 2 | | Time mean of precipitation
    f3 | 1 | | area-averaged
    f4 | 2 | | mass weighted
    f5 | 2 | K | temperature at the time of observation
    tas_lat_mean | 1
    time_series | 1
    lifetime | 2 | s
    residence_time | 2 | days
    rain | 2 | mm since midnight
    DZ | 2 | DBZ | Reflectivity factor
    pm | 1 | ug m-3
    pm25 | 1
    ra | 2 | s/m | aerodynamic resistance
    depth | 2 | m | depth of snow
    mld | 2 | m | mixed layer depth
    blh | 2 | m | Boundary layer height
    z20 | 2 | m | depth of the 20 degree isotherm
    heightBB | 2 | m
    aod | 2 | 1 | aerosol optical depth
    sithick | 2 | m | sea ice thickness
    elevation | 2 | m
    pressure | 1 | hPa
    ps | 2 | Pa | surface pressure
    slp | 2 | Pa | sea level pressure
    dtr | 2 | K | diurnal temperature range
    sigma0 | 2 | dB
    sigma0 | 2
    eta | 2 | m
    water_level | 1 | m
    Grid/precipitation | 2 | mm/hr
    HDFEOS/SWATHS/O3/Data Fields/L2gpValue | 2 | vmr
"""


class Unreadable:
    def __init__(self, rank, dtype):
        self.shape, self.dtype = (3,) * rank, np.dtype(dtype)


def spared(tree):
    reals = {each.path for group in tree for each in group.variables if holds_reals(each)}
    return {path: role for path, role in roles_of(tree).items() if role and path in reals}


def variable(path, rank=2, attrs=None, dtype="f4"):
    dims = tuple(f"dim{axis}" for axis in range(rank))
    return Variable(path, dims, Unreadable(rank, dtype), attrs or {})


def tree_of(*variables):
    group = variables[0].path.rpartition("/")[0]
    return [Group(group, variables=list(variables))]


def rows_of(table):
    return [row.strip() for row in table.strip().splitlines()]


def from_row(row):
    path, rank, *texts = (cell.strip() for cell in row.split("|"))
    return variable(path, int(rank), dict(zip(("units", "long_name"), texts, strict=False)))


@pytest.mark.parametrize(
    ("row", "reason"), [(row, reason) for reason in SPARED for row in rows_of(SPARED[reason])]
)
def test_spared(row, reason):
    tree = tree_of(each := from_row(row))
    assert (spared(tree), measurements(tree)) == ({each.path: reason}, set())


@pytest.mark.parametrize("row", rows_of(ROUNDED))
def test_still_rounded(row):
    tree = tree_of(each := from_row(row))
    assert (spared(tree), measurements(tree)) == ({}, {each.path})


@pytest.mark.parametrize(
    ("attrs", "reason"),
    [
        ({"Units": b"degrees_north"}, "position"),
        ({"unit": np.array([b"Seconds Since 1993-01-01"])}, "time"),
        ({"units": "degrees_east", "Units": "degrees_east"}, "position"),
        ({"LongName": "Geodetic Latitude"}, "position"),
        ({"Title": ["Scan time"]}, "time"),
        ({"description": "Area of a cell in the primary grid"}, "cell area"),
        ({"standard_name": "latitude"}, "position"),
        ({"_CoordinateAxisType": "Lat"}, "coordinate"),
        ({"axis": "Z"}, "coordinate"),
        ({"flag_values": np.arange(3)}, "flags"),
        ({"units": "(Code table 4.201)"}, "flags"),
        ({"positive": "down", "units": "m"}, "vertical position"),
        ({"positive": "down", "units": "W m-2"}, None),
        ({"positive": "down", "units": "Pa", "long_name": "Eastward Wind Stress"}, None),
        ({"axis": "TZYX"}, None),
        ({1: 2, None: {}, "units": 1, "long_name": np.ones((2, 2)), "bounds": [None, [3]]}, None),
    ],
)
def test_attributes_of_any_spelling_and_type(attrs, reason):
    assert spared(tree_of(variable("q", 2, attrs))).get("q") == reason


def test_whatever_another_variable_names():
    links = {
        "formula_terms": "a: first b:second ps: /surface/PS",
        "Cell_Measures": "area: third volume: fourth",
        "bounds": "fifth",
        "coordinates": b"sixth, seventh",
    }
    names = "first", "second", "PS", "third", "fourth", "fifth", "sixth", "seventh", "a", "ps"
    tree = tree_of(variable("T", 3, links), *(variable(name, 3) for name in names))
    assert spared(tree) == {
        **dict.fromkeys(("first", "second", "PS"), "formula term"),
        **{"third": "cell area", "fourth": "cell size", "fifth": "cell bounds"},
        **dict.fromkeys(("sixth", "seventh"), "coordinate"),
    }
    assert measurements(tree) == {"T", "a", "ps"}


@pytest.mark.parametrize(
    ("names", "expected"),
    [("S row col", "S"), ("h pm pn zeta", "h pm pn"), ("rA XC", "rA XC"), ("x y z u", "x y z")],
)
def test_short_names_in_their_company(names, expected):
    assert list(spared(tree_of(*(variable(name, 1) for name in names.split())))) == expected.split()


@pytest.mark.parametrize(
    ("on_group", "on_signal", "on_axes"),
    [
        ({"axes": ["q", ".", "two theta"]}, {}, {}),
        ({"axes": np.array([b"q", b"two theta"])}, {}, {}),
        ({"axes": "q:two theta"}, {}, {}),
        ({"axes": "q", "two theta_indices": 0}, {}, {}),
        ({}, {"signal": 1, "axes": b"[q, two theta]"}, {}),
        ({}, {"signal": 1, "primary": 1}, {"axis": np.int32(1)}),
        ({"axes": [None, [3]], 1: 2}, {"axes": 2.5}, {"primary": 1}),
    ],
)
def test_nexus_axes_are_spared_in_their_own_group(on_group, on_signal, on_axes):
    axes = [variable(f"scan/{name}", 1, on_axes) for name in ("q", "two theta")]
    members = [variable("scan/counts", 2, on_signal), *axes]
    tree = [
        Group("scan", {"NX_class": b"NXdata"} | on_group, variables=members),
        Group("other", {"NX_class": "NXdata"}, variables=[variable("other/q", 1)]),
    ]
    assert spared(tree) == {"scan/q": "coordinate", "scan/two theta": "coordinate"}


def spared_in_file(ok, target):
    """Return what a bound for all spares in "in.h5", which must be all that comes back exact."""
    reasons = json.loads(ok("compress", "in.h5", target, "--abs-error", BOUND, "--json"))["spared"]
    ok("decompress", target, "back.h5")
    with h5py.File("in.h5") as original, h5py.File("back.h5") as copy:
        paths = []
        original.visit(paths.append)
        for path in paths:
            if isinstance(original[path], h5py.Dataset):
                assert np.array_equal(original[path], copy[path]) == (path in reasons), path
    return reasons


@pytest.mark.parametrize("target", ["a.h5", "a.zarr"])
def test_nexus_positions_and_links(ok, target):
    classes = {
        "arm": "NXtransformations",
        "data": "NXdata",
        "motor": "NXpositioner",
        "motor/log": "NXlog",
        "oven": "NXlog",
        "sample": "NXsample",
        "shape": "NXoff_geometry",
        "stage": "NXlog",
    }
    positions = "arm/chi motor/log/value sample/phi sample/omega shape/vertices stage/value"
    expected = dict.fromkeys(positions.split(), "position") | {"oven/time": "time"}
    expected |= dict.fromkeys(("beam/energy", "sample/field"), "coordinate")
    with h5py.File("in.h5", "w") as file:
        for path, kind in classes.items():
            file.create_group(path).attrs["NX_class"] = kind
        for seed, path in enumerate((*expected, "data/counts", "oven/value")):
            file[path] = field((30, 40), seed=seed)
        file["stage"].attrs["transformation_type"] = "translation"
        file["sample/phi"].attrs.update(transformation_type="rotation", depends_on="./omega")
        file["data"].attrs.update(signal="counts", axes=["e", "b"])
        file["data/e"] = file["beam/energy"]
        file["data/b"] = h5py.SoftLink("/specimen/field")
        file["specimen"] = h5py.SoftLink("/sample")
    if target == "a.zarr":  # It holds copies in place of links.
        expected |= dict.fromkeys(("data/e", "data/b", "specimen/field"), "coordinate")
        expected |= dict.fromkeys(("specimen/phi", "specimen/omega"), "position")
    assert spared_in_file(ok, target) == expected


def test_a_loop_of_links_names_no_axis():
    links = {"a": Link("soft", "b"), "b": Link("soft", "a/c")}
    root = Group("", {"signal": "v", "axes": "a"}, variables=[variable("v")], links=links)
    assert measurements([root]) == {"v"}


def test_cgns_rounds_only_its_fields(ok):
    nodes = [
        ("Base", "CGNSBase_t", None),
        ("Base/Steps", "BaseIterativeData_t", None),
        ("Base/Steps/TimeValues", "DataArray_t", "time"),
        ("Base/Far", "ReferenceState_t", None),
        ("Base/Far/Density", "DataArray_t", "case setup"),
        ("Base/Wing", "Zone_t", None),
        ("Base/Wing/Moved", "GridCoordinates_t", None),
        ("Base/Wing/Moved/CoordinateX", "DataArray_t", "position"),
        ("Base/Wing/Motion", "RigidGridMotion_t", None),
        ("Base/Wing/Motion/OriginLocation", "DataArray_t", "position"),
        ("Base/Wing/Flow", "FlowSolution_t", None),
        ("Base/Wing/Flow/Density", "DataArray_t", None),
        ("Base/Wing/Flow/Density/DataConversion", "DataConversion_t", "case setup"),
        ("not_cgns", "Delta_t", None),
    ]
    with h5py.File("in.h5", "w") as file:
        for seed, (path, label, _) in enumerate(nodes):
            node = file.create_group(path)
            node.attrs.update(label=np.array(label, "S33"), type=np.array("R4", "S3"))
            if label in ("DataArray_t", "DataConversion_t", "Delta_t"):
                node[" data"] = field((30, 40), seed=seed)
        del file["not_cgns"].attrs["type"]
    assert spared_in_file(ok, "a.h5") == {f"{path}/ data": role for path, _, role in nodes if role}


def test_whatever_a_mesh_topology_names():
    topology = {
        "cf_role": "mesh_topology",
        "long_name": "Topology of the data",
        "node_coordinates": "Mesh2_node_x Mesh2_node_y",
        "edge1_coordinates": "staggered",
        "face_node_connectivity": "corners",
    }
    positions = "Mesh2_node_x", "Mesh2_node_y", "staggered"
    tree = tree_of(
        variable("mesh", 0, topology, "i4"),
        variable("data", 1, {"location_index_set": "subset"}),
        *(variable(name) for name in (*positions, "corners", "subset")),
    )
    assert spared(tree) == {
        **dict.fromkeys(positions, "position"),
        **dict.fromkeys(("corners", "subset"), "connectivity"),
    }


@pytest.mark.parametrize(
    "names",
    [
        "grid_center_lon grid_corner_lat grid_area grid_imask src_grid_frac remap_matrix",
        "nodeCoords centerCoords elementArea elementMask elementConn",
        "torc.lon torc.lat torc.clo torc.cla torc.srf torc.msk torc.frc torc.ang",
        "xc yc xv yv mask area frac",
        "xc_a yv_b area_a frac_b S row",
        "xgrid_area tile1_distance tile2_distance",
    ],
    ids=["SCRIP", "ESMF", "OASIS", "CESM domain", "CESM map", "FMS exchange grid"],
)
def test_grid_files_of_couplers(names):
    tree = tree_of(*(variable(name) for name in ("sst", *names.split())))
    assert measurements(tree) - {"row"} == {"sst"}


def test_supergrid_in_degrees():
    names = "x", "y", "dx", "dy", "angle_dx"
    data, attrs = Unreadable(2, "f8"), {"units": "degrees"}
    tree = tree_of(*(Variable(name, ("nyp", "nxp"), data, attrs) for name in (*names, "wdir")))
    assert measurements(tree) == {"wdir"}


def test_pressure_locates_along_levels_and_is_measured_along_time():
    for dim, expected in (("nLevels", {"pressure": "vertical position"}), ("time", {})):
        each = Variable("pressure", (dim,), Unreadable(1, "f4"), {"units": "hPa"})
        assert spared(tree_of(each)) == expected


def test_integers():
    kinds = variable("kinds", dtype="u1")
    kinds.storage = Storage(StoredType(h5py.enum_dtype({"sea": 0, "land": 1}, "u1")))
    tree = tree_of(
        kinds,
        *(variable(name, dtype="i2") for name in ("image", "mask", "Latitude", "cellsOnCell")),
        *(variable(name, 2, {"scale_factor": 0.01}, "i2") for name in ("sst", "Longitude")),
        variable("series", 1, dtype="i2"),
        variable("lat", 0),
    )
    assert spared(tree) == {"Longitude": "position"}
    assert measurements(tree) == {"sst"}
    assert measurements(tree, with_counts=True) == {"sst", "image"}


def test_time_grows_in_proportion_to_the_variables():
    def seconds(count):
        tree = tree_of(*(variable(f"q{n}", 2, {"bounds": f"edge{n}"}) for n in range(count)))
        start = time.process_time()
        assert len(measurements(tree)) == count
        return time.process_time() - start

    assert seconds(8000) < 24 * seconds(1000)


REASONS = {"Latitude": "position", "areaCell": "cell area", "gw": "weights"}
BOUND = 0.5


@pytest.fixture
def swath():
    units = {"T": "K", "Latitude": "degrees", "areaCell": "m2", "gw": "1"}
    return xr.Dataset(
        {
            name: (("scan", "ray"), field((30, 40), seed=seed), {"Units": units[name]})
            for seed, name in enumerate(units)
        }
    )


def assert_rounded(path, original, names):
    result = xr.load_dataset(path)
    assert {name for name in original if (result[name] != original[name]).any()} == names
    for name in names:
        assert_within(result[name], original[name].values, BOUND)


def test_command_line(swath, ok):
    swath.to_netcdf("in.nc")
    note = " ".join(ok("compress", "in.nc", "a.zarr", "--abs-error", BOUND).split())
    assert "spared Latitude (position), areaCell (cell area), gw (weights)." in note
    assert "--abs-error Latitude=E" in note
    assert_rounded("a.zarr", swath, {"T"})

    bounds = "--abs-error", BOUND, "--abs-error", f"Latitude={BOUND}"
    report = json.loads(ok("compress", "in.nc", "b.zarr", *bounds, "--json"))
    assert report["spared"] == {"areaCell": "cell area", "gw": "weights"}
    assert_rounded("b.zarr", swath, {"T", "Latitude"})


@pytest.mark.parametrize(("write", "suffix"), [(to_zarr, "zarr"), (to_netcdf, "nc")])
def test_xarray_writers(swath, write, suffix):
    report = write(swath, f"a.{suffix}", abs_error=BOUND)
    assert report.spared == REASONS
    assert "abs_error={'Latitude': E}" in str(report)
    assert_rounded(f"a.{suffix}", swath, {"T"})

    report = write(swath, f"b.{suffix}", abs_error={"*": BOUND, "gw": BOUND})
    assert list(report.spared) == ["Latitude", "areaCell"]
    assert_rounded(f"b.{suffix}", swath, {"T", "gw"})


@pytest.mark.parametrize("target", ["a.zarr", "a.nc"])
@pytest.mark.parametrize(
    ("bound", "rounded"), [(BOUND, {"T"}), ({"*": BOUND, "gw": BOUND}, {"T", "gw"})]
)
def test_step_writer(swath, target, bound, rounded):
    swath["elevation"] = ("scan", swath["T"].values[:, 0], {"units": "m"})
    with StepWriter(target, abs_error=bound, chunks={"time": 2}) as writer:
        for step in range(3):
            writer.append(swath, step)
    assert_rounded(target, swath.expand_dims(time=range(3)), rounded)
