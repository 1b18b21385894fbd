"""The names, long names and units that producers give to what locates or weighs their data.

Each list is of regular expressions, separated by spaces and matched in full against lower case.
Within one, `_` stands between two words.
"""

import re
from typing import NamedTuple


def _any_of(patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns.split()) or "(?!)")


def _ending_in(patterns: str) -> re.Pattern[str]:
    return re.compile(f"(.*_)?({_any_of(patterns).pattern})")


def _containing(patterns: str) -> re.Pattern[str]:
    return re.compile(f"(.*_)?({_any_of(patterns).pattern})(_.*)?")


# Attributes, by their letters and digits alone.

DESCRIBING = ("standardname", "longname", "description", "title", "fieldname", "fullname")
GIVING_UNITS = ("units", "unit")
MARKING_FLAGS = ("flagvalues", "flagmasks", "flagmeanings")
MARKING_COORDINATES = ("cfrole", "coordinateaxistype", "coordinatezispositive")
# Those that name other variables, with the role that they give them. The first one wins.
NAMING = {
    "cell area": _any_of("cellmeasures"),
    "cell bounds": _any_of("bounds climatology edges"),
    "formula term": _any_of("formulaterms"),
    "coordinate": _any_of("coordinates coordinateaxes gridmapping"),
    "position": _any_of(r"(node|edge|face|volume|vertical)\d?coordinates?"),
    "connectivity": _any_of(".+connectivity locationindexset volumeshapetype (part)?nodecount"),
}

# Groups. All that lies below the first two is spared, but only the members of the third.

GEOLOCATION_GROUPS = _any_of("geolocations?(fields|data)? navigation(data)?")
TIME_GROUPS = _any_of("scantime")
POSITION_GROUPS = _any_of("positions?(offset)? coord(inate)?s geometry")
# NeXus classes and CGNS labels, in their own case. The first that matches holds for all below it.
GROUP_CLASSES = {
    "position": _any_of(
        """NX(transformations|positioner|(off_|cylindrical_)?geometry) (Grid|Particle)Coordinates_t
        (Rigid|Arbitrary)GridMotion_t ZoneGridConnectivity_t"""
    ),
    "time": _any_of("BaseIterativeData_t"),
    None: _any_of("(Flow|Particle)Solution_t (Discrete|BC)Data_t ZoneSubRegion_t"),
    "case setup": _any_of("(?!DataArray_t)[A-Z][A-Za-z1]+_t"),
}

# Units, with `_` for spaces and without `^`, `*` and brackets.

_METRES = "[kcdmnu]?m|(kilo|centi|milli|micro|nano)?met(er|re)s?|ft|feet|microns?"
_SECONDS = (
    "[mnu]?s|(milli|micro|nano)?sec(ond)?s?|min(ute)?s?|h|hrs?|hours?|d|days?|months?|y(ea)?rs?"
)
TIME_UNITS = _any_of(
    f"({_SECONDS})_(since|after|from|past|as)(_.*)? .*(yymmdd|yyyy|hhmm).* utc tai(93)? m?jd"
)
CODE_UNITS = _any_of("(code|flag)_?table.*")  # As GRIB gives its categories.
CATEGORY_UNITS = _any_of("categor(y|ies|ical) class(es)? codes?")
POSITION_UNITS = _any_of("(decimal_)?deg(rees?)?+_?(north|south|east|west|[nsew]|lat.*|lon.*)")
# The first that matches gives the kind. Units that match none say nothing.
KINDS_OF_UNITS = {
    "angle": _any_of("(decimal_|arc_?|angular_)?(deg(ree)?s?|°) rad(ian)?s?"),
    "length": _any_of(f"({_METRES})(_(above|below|[am]sl|agl).*)?"),
    "area": _any_of(
        f"({_METRES}|rad(ian)?s?|deg(rees?)?)_?2 sq(uare)?_.* [a-z]+_squared sr steradians? ha"
    ),
    "volume": _any_of(f"({_METRES})_?3 cubic_.*"),
    "per length": _any_of(f"({_METRES})-1 1/({_METRES})"),
    "time": _any_of(_SECONDS),
    "pressure": _any_of("[hk]?pa (hecto|kilo)?pascals? mb (m|d|milli|deci)?bars?"),
    "mass": _any_of("[kmu]?g (kilo)?grams?"),
    "other": _any_of(
        r"""(deg(rees?)?_?|°)?([kcf]|kelvins?|celsius|fahrenheit) db[a-z]* psu pp[mbt]v? vmr gpm
        du [wjnv] mv knots? kts? .*[a-z]\d?_?/_?[a-z].* .*[a-z]-\d.* .*_per_.* 1/s"""
    ),
}

# Words.

# These end the subject of a long name: that of "latitude of the cell" is "latitude".
PREPOSITIONS = _any_of(
    "of at on in for from to by with since between above below over along across relative per"
)
# These say which point, grid or instrument is meant, and leave the quantity as it is.
QUALIFIERS = _any_of(
    r"""\d+ [a-z] the an each and rho psi uv cells? grid(box|cell)?s? box mesh points? pixels?
    cent(er|re)(s|e?d)? corners? edges? vert(ex|ices)? nodes? nodal faces? elements? mid(point)?s?
    interfaces? layers? levels? full half model native dual stag(gered)? src dst source destination
    stations? stn site sensor instrument antenna radar platform sat(ellite)? sc spacecraft aircraft
    ship gps obs observations? measurements? profile particles? receiver channel nominal
    reference ref start end first last geodetic geometric geographic values? array axis
    deg(rees?)? rad(ians?)? met(er|re)s? km"""
)
# A vertical position may be counted from these.
DATUMS = _any_of("mean sea surface ground geoid ellipsoid wgs datum [am]sl agl positive up down")
# These show a measurement, though its name has a word such as "area", "height" or "time".
MEASURED = _containing(
    """heat latent flux(es)? stress radiation temp(erature)? winds? velocity speed currents? waves?
    swell precip(itation)? rain(fall)? snow ice clouds? leaf canopy crop forest vegetat(ed|ion)
    burn(ed|t)? fire flood(ed)? lake melt aerosol optical geopotential boundary mixed mixing
    tropopause thermocline isotherm freezing (surface|water)_(height|elevation) tid(e|al)
    molecular dry residence travel relaxation decay life turnover transit return rise
    anomal(y|ies) tendency gradient error uncertainty"""
)
# These take that back, as in "area of the ice model's grid cells".
OF_THE_GRID = _containing("grid_?(cell|box)(s|es)? (area|width|length)_of_(.*_)?cells?")
# "Time mean" and "latitude average" tell how a measurement was made.
STATISTICS = _containing("mean averaged? avg integra(l|ted) series weighted std variance")
BOUNDS = _any_of(".+_(bnds?|bounds|vertices) (bounds|bnds)_.+")
FLAGS = _ending_in("flags? qc qa dqf")
CATEGORIES = _any_of(
    """(.*_)?(categor(y|ies)|class(es|ification)?|types?|ids?|identifiers?) categorical_.* regions?
    land_?(use|cover)(_index)? (.*_)?(basin|region|country|weather)_(code|index|number)s?"""
)
# These show how much of a cell a category takes, which is a measurement.
SHARES = _containing("% frac(tion(al|s)?)? percent(age)? pct probability concentration each within")
OASIS_GRID = _any_of(r"\w+\.(clo|cla|srf|msk|frc|ang)")  # Such as "torc.srf", the cells' areas.
TIME_DIMENSIONS = _any_of("t n?times?(counter)? steps? record")
VERTICAL_DIMENSIONS = _any_of("[nk]?z k .*(lev|lay|vert|pres|depth|height).*")
LEVELS = _any_of("(air_)?pres(s|sure)?s?")  # They locate, if they lie along such a dimension alone.


class Sign(NamedTuple):
    """A way to recognise a role by name. The units and rank must fit, and any one pattern match."""

    reason: str
    units: tuple[str, ...]  # The kinds that it may have, if the units say anything.
    names: re.Pattern[str] = _any_of("")  # A model's own, with no `_` between their words.
    subjects: re.Pattern[str] = _any_of("")  # Of a name or a long name, without qualifiers.
    wholes: re.Pattern[str] = _any_of("")  # The same, where no other word may follow.
    ranks: range = range(64)  # The number of dimensions other than time.
    # Whether measurements go by these names too, so that a long name can overrule them.
    is_ambiguous: bool = False


_LATITUDES = "(lat|lon)(itude|gitude)?s?"
_AT_MOST_ONE = range(2)

SIGNS = (
    Sign(
        "position",
        ("angle", "length"),
        names=_any_of(
            rf"""([xcgtunvefrsd]|geo|nav|grid|sc|sub|sat|stn|sta|obs)?{_LATITUDES}[a-z]?\d*d?
            ([xctu]|geo)long long lng (lat|lon)(ixy|gxy) g(lam|phi)[tuvf]? [xy][cgv]
            [xyz](cell|edge|vertex|node|face|grid|pos|coord)s? (grid|node|face|pos)[xyz]t?
            [xyz](rho|psi|vert) [xyz]pixel(offset|size)"""
        ),
        subjects=_ending_in(
            f"""(co)?{_LATITUDES}(_.*)? positions? pos locations? coord(inate)?s? eastings?
            northings? right_ascension declination"""
        ),
    ),
    Sign(
        "time",
        ("time",),
        names=_any_of(
            r"""([xo]|ref|base|valid|scan|utc|gps|unix|date)?time(s|stamps?)? (mc|nb|n)?date(sec)?
            juld(location)? m?jd doy tai\d* utc epoch yyyy.* timeoffset averagedt"""
        ),
        subjects=_ending_in(
            """times? timestamps? dates? datetime julian_days? forecast_period
            time_(offset|utc|tai|step|stamp|written|instant|counter|seconds|zero)"""
        ),
        wholes=_any_of("(milli)?(second|sec|minute|hour|day)s?_(day|year) year month day hour"),
    ),
    Sign(
        "cell area",
        ("area",),
        names=_any_of(
            r"""[tunedc]?area[tuvc]? areacell[aor]? area(triangle|[cb]u|cv) kiteareas.* ra[wsz]
            e1e2[tuvf] art[12] dxyp"""
        ),
        subjects=_ending_in("areas?"),
        is_ambiguous=True,
    ),
    Sign(
        "cell size",
        ("length", "per length", "volume"),
        names=_any_of(
            r"""e[123][tuvfw]w?(\d+d?|[nb]|ps)? d[xy][tucgfvne]?[uv]? dz[twu]?s? dzsoi dr[cf]
            d[cv]edge h[tu][nesw] thkcello volcello dnd[xe] dmd[xe]"""
        ),
        subjects=_ending_in("spacing coordinate_metric"),
        is_ambiguous=True,
    ),
    Sign(
        "map factor",
        ("angle",),
        names=_any_of(
            "mapfac[a-z]* msf[tuvm][xy]? (sin|cos)(alpha|rot) angle(t|edge|cs|sn|d[xy])?"
        ),
        subjects=_ending_in("map_(scale_)?factors? map_rotation"),
    ),
    Sign(
        "weights",
        ("area",),
        names=_any_of(
            """gw (g|gaus|gauss|lat|area)?(wgt|wt|weight)s? coslat remapmatrix frac[ab]
            (src|dst)gridfrac hfac[cws] (land|lnd|ocn|ocean)frac(tion)? fr(land|ocean) sft[lo]f"""
        ),
        subjects=_ending_in("weights? wgts? wts weighting weighting_factors?"),
        wholes=_any_of("(land|sea|ocean|land_sea)_(area_)?fraction fraction_land"),
    ),
    Sign(
        "mask",
        (),
        names=_any_of("[a-z]*mask(util|[cws]|rho)? lsm slm slmsk xland wet km[tu]"),
        subjects=_ending_in("masks? lsm"),
    ),
    Sign(
        "hybrid coefficient",
        ("pressure", "length"),
        names=_any_of(
            r"""hy[ab][mi]? [abp]k[mh]? ap zn[uw] c[1-4][hf] r?dnw? fn[mp] (cs|sc)[rw] s(rho|w)
            sig(lay|lev) [ab]coeff?"""
        ),
        subjects=_ending_in(
            """(hybrid|sigma|eta|coordinate)_(.*_)?coeff(icient)?s? formula_term
            stretching_(curves?|functions?) (hybrid|sigma|eta|vertical)_coordinates?"""
        ),
        wholes=_any_of("hybrid(_sigma)?(_pressure)? eta_mass"),
        ranks=range(3),
        is_ambiguous=True,
    ),
    # A map of sigma is a density or a radar's backscatter.
    Sign("hybrid coefficient", (), names=_any_of("sigma"), ranks=_AT_MOST_ONE, is_ambiguous=True),
    Sign(
        "vertical position",
        ("length",),
        names=_any_of(
            r"""gdep[tuvw]?(\d+d?|[nb])? depth[tuvw] navlev z(rho|mid|soi|lev|ifc|mc)s?
            zfull zhalf deptho"""
        ),
        wholes=_any_of("depths? alt altitudes?"),
        is_ambiguous=True,
    ),
    # A map of heights is a field like any other.
    Sign(
        "vertical position",
        ("length",),
        names=_any_of("zs r[cflu] z[twl]"),
        wholes=_any_of("heights? elev elevations? hgt"),
        ranks=_AT_MOST_ONE,
        is_ambiguous=True,
    ),
    Sign(
        "vertical position",
        ("pressure", "length"),
        names=_any_of("[pi]?le?v(el)?s? p(full|half) pres(sure)?le?v(el)?s?"),
        wholes=_any_of("sea_water_pressure"),
        ranks=range(3),
        is_ambiguous=True,
    ),
    Sign(
        "viewing angle",
        ("angle",),
        names=_any_of("[sv][za]a raa azi?m? (sol|sat|sen)(zen|azi?) lineofsightangle"),
        subjects=_ending_in(
            """azimuth(al)?(_angles?)? zenith(_angles?)? heading pitch roll yaw tilt
            (elevation|scan|incidence|view(ing)?|look|fixed|target|orbit|rotation|polar)_angles?"""
        ),
        wholes=_any_of("elev elevations?"),
        is_ambiguous=True,
    ),
    Sign(
        "position",
        ("length",),
        wholes=_any_of("(slant_|echo_)?ranges? range_(gates?|volume) dist(ance)?(_track|_fib..)?"),
        is_ambiguous=True,
    ),
    Sign(
        "coordinate",
        ("length", "per length"),
        wholes=_any_of("(band_|central_)?(wavelength|wavenumber|frequency)s?"),
        ranks=range(1, 2),
        is_ambiguous=True,
    ),
    Sign("cell bounds", (), names=_any_of("(cells|edges|vertices)on[a-z]+ elementconn")),
)

# A long name that calls a length, area or volume that of a cell gives the cell's size.
CELL_SIZES = _any_of(
    """(.*_)?(cell|grid|gridcell|box)_(thickness|width|length|volume|size)(es|s)?(_.*)?
    (layer|level|pressure)_thickness(es)?
    (thickness|width|length|volume)_of_(the_)?([a-z]_)?(grid_)?(cell|layer|edge)s?"""
)


class CompanySign(NamedTuple):
    """A way to recognise the role of a name that is too short to tell alone."""

    reason: str
    units: tuple[str, ...]
    companions: tuple[str, ...]  # One must name a variable in its group, or one of its dimensions.


IN_COMPANY = {
    "s": CompanySign("weights", (), ("row", "col", "ns")),
    "pm": CompanySign("cell size", ("per length",), ("pn", "etarho")),
    "pn": CompanySign("cell size", ("per length",), ("pm", "etarho")),
    "ra": CompanySign("cell area", ("area",), ("xc", "yc", "drf", "dxc", "raw", "hfacc")),
    "h": CompanySign("vertical position", ("length",), ("pm", "etarho", "siglay", "nv")),
    "frac": CompanySign("weights", (), ("xc", "xv")),
    **dict.fromkeys(("x", "y"), CompanySign("position", ("angle",), ("nxp", "angledx"))),
    **dict.fromkeys(("dx", "dy"), CompanySign("cell size", ("angle",), ("nxp", "nyp"))),
    **{f"tile{n}distance": CompanySign("weights", (), ("xgridarea",)) for n in (1, 2)},
}
