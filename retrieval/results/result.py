"""The result of a retrieval, and the netCDF file that stores it."""

from collections.abc import Collection, Sequence
from pathlib import Path

import h5netcdf
import xarray as xr

from jaxpt.arrays import check_choice
from retrieval import migration
from retrieval.errors import InputError, WriteError, warn
from retrieval.files.hdf5 import save_netcdf
from retrieval.files.text import PathLike, existing_file
from retrieval.inference.diagnostics import InferenceData, to_arviz
from retrieval.report.citations import citations
from retrieval.report.faults import caveats_about, warnings_about
from retrieval.report.layout import report
from retrieval.report.record import Record

FORMAT_VERSION = 5
POSTERIOR, SUMMARY = "posterior.nc", "summary.csv"


class Result(Record):
    """The result of a retrieval, with methods to report, plot and save it."""

    @property
    def warnings(self) -> list[str]:
        """The warnings that make the fit's numbers untrustworthy, as a list that may be empty."""
        return [x.text for x in warnings_about(self)]

    @property
    def citations(self) -> dict[str, str]:
        """The sources to cite for each part of the model that this fit used."""
        return citations(self)

    @property
    def prefix(self) -> str:
        """The prefix of the result's file names: `prior_` if nothing was fitted, or else empty."""
        return "" if "posterior" in self.groups else "prior_"

    def restate_caveats(self, name: str = "") -> None:
        """Issue a warning for each thing that the report says against the fit."""
        for caveat in caveats_about(self):
            warn(f"{name or 'the fit'}: {caveat.text}")

    def report(self) -> str:
        """Return T_int and the albedo, the quality of the fit and its warnings, as plain text."""
        return report(self)

    def to_arviz(self) -> InferenceData:
        """Return the result in the form that `arviz.loo`, `arviz.compare` and the like take.

        That is an `InferenceData` with ArviZ 0.x, and an xarray `DataTree` with ArviZ 1.x.
        """
        return to_arviz(self.groups, self.attrs)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the result to a netCDF file, atomically. An existing file needs `overwrite`."""
        path = Path(path)
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists already. Pass overwrite=True to replace it")
        save_netcdf(path, xr.Dataset(attrs=self.attrs), self.groups)

    def plot(
        self,
        folder: PathLike,
        format: str = "png",
        *,
        parameters: Sequence[str] | None = None,
        caption: bool = True,
    ) -> list[Path]:
        """Save the plots in a folder, and return their paths. A plot that fails gives a warning.

        Args:
            folder: The output folder, which is created if necessary.
            format: "png", "pdf" or "svg".
            parameters: The parameters to show in the corner plot. By default it shows the main
                ones.
            caption: Whether each plot has a footnote on where T_int and the albedo come from, and
                on what the report says against the fit. If not, the latter is given as warnings.
        """
        from retrieval.plots import PLOTS
        from retrieval.plots.parameters import check_shown
        from retrieval.plots.style import FORMATS, save_figure

        check_choice("format", format, FORMATS)
        check_shown(self, parameters)
        Path(folder).mkdir(parents=True, exist_ok=True)
        paths = []
        if not caption:
            self.restate_caveats()
        for name, draw in PLOTS.items():
            path = Path(folder) / f"{self.prefix}{name}.{format}"
            chosen = {"parameters": parameters} if name == "corner" else {}
            try:
                if figure := draw(self, caption=caption, **chosen):
                    save_figure(figure, path)
                    paths.append(path)
            except WriteError:
                raise
            except Exception as error:
                warn(f"could not draw {path}: {error}")
        return paths


def load_result(path: PathLike, only: Collection[str] | None = None) -> Result:
    """Read a saved `Result`.

    Args:
        path: The result's netCDF file, or the output folder that holds its `posterior.nc`.
        only: The names of the groups to read, such as "posterior". By default all are read.
    """
    path = Path(path) / POSTERIOR if Path(path).is_dir() else Path(path)
    try:
        with h5netcdf.File(existing_file(path, float("inf"))) as file:
            attrs = dict(file.attrs)
            whole = only is None or attrs.get("format_version") != FORMAT_VERSION
            names = [name for name in file.groups if whole or name in (only or ())]
            stores = {name: xr.backends.H5NetCDFStore(file[name]) for name in names}
            groups = {name: xr.open_dataset(store).load() for name, store in stores.items()}
    except OSError as error:
        raise InputError(f"{path} is damaged, or not a netCDF file") from error
    if attrs.get("format") != "jaxpt result":
        raise InputError(f"{path} is not a result of jaxpt")
    if attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {attrs['format_version']}: upgrade jaxpt to read it"
        )
    if attrs["format_version"] < FORMAT_VERSION:
        groups, attrs = migration.result(groups, attrs)
    return Result({k: x for k, x in groups.items() if only is None or k in only}, attrs)
