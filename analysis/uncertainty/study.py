"""A fit from a file, with the Python that makes it again, and its report."""

from __future__ import annotations

import keyword
import re
from dataclasses import dataclass
from os import PathLike, fspath
from typing import Any

from desim.analysis.report import Report, Study
from desim.analysis.uncertainty.plots import plot_fit
from desim.display import keywords
from desim.inputs import Fitted, FittedArrivals, fit_file
from desim.inputs.fitted import law_of
from desim.inputs.laws import Member
from desim.inputs.rates import cycles_of
from desim.io import ReadOptions

_OURS = {"exponential": "Exponential", "gamma": "Gamma", "lognormal": "Lognormal"}


@dataclass(repr=False)
class FitStudy(Study):
    """What ``desim fit`` shows and saves."""

    fitted: Fitted | FittedArrivals
    python: str

    @classmethod
    def of(
        cls, path: str | PathLike[str], column: str | None, options: ReadOptions, **arguments: Any
    ) -> FitStudy:
        """Fit as ``fit_file`` does, given those of its arguments that are not the defaults."""
        fitted = fit_file(path, column, options=options, **arguments)
        written = [repr(fspath(path)), repr(fitted.name)]
        written += [f"{name}={value!r}" for name, value in arguments.items()]
        lines = ["from desim.inputs import fit_file"]
        given = {name: value for name, value in vars(options).items() if value}
        if given:
            lines.append("from desim.io import ReadOptions")
            listed = ", ".join(f"{name}={value!r}" for name, value in given.items())
            written.append(f"options=ReadOptions({listed})")
        variable = _variable(fitted.name)
        lines += ["", f"{variable} = fit_file({', '.join(written)})", *_uses(fitted, variable)]
        return cls(fitted, "\n".join(lines))

    def __str__(self) -> str:
        return f"{self.fitted.name}: {self.fitted}\n\nIn Python:\n\n{self.python}"

    def json_fields(self) -> dict[str, Any]:
        return self.fitted.to_dict() | {"python": self.python}

    def main_table(self) -> Any:
        return self.fitted.to_pandas()

    def files(self) -> dict[str, str | bytes]:
        return {"fitted.py": self.python + "\n"}

    def report(self) -> Report:
        fitted = self.fitted
        report = Report(f"Fitting {fitted.name}", f"{fitted.describe()}.", notes=fitted.notes)
        report.add_plot("The fit and its data", plot_fit(fitted))
        if isinstance(fitted, FittedArrivals):
            table = enumerate(fitted.to_pandas().itertuples())
            rates = [[cycles_of(fitted).label(i), row.rate, row.half_width] for i, row in table]
            header = ["from", f"arrivals per {cycles_of(fitted).unit}", "±"]
            report.add_table("Rates", header, rates)
        elif ranking := fitted.to_dict()["ranking"]:
            header = ["family", "aic", "p_value", "verdict"]
            rows = [[*(row[key] for key in header), keywords(row["parameters"])] for row in ranking]
            caption = "A lower AIC is better. A p-value under 0.01 rejects the family."
            header = ["family", "AIC", "p-value", "verdict", "parameters"]
            report.add_table("Families", header, rows, caption)
        return report


def _variable(name: str) -> str:
    variable = re.sub(r"\W+", "_", name.lower()).strip("_")
    return variable if variable.isidentifier() and not keyword.iskeyword(variable) else "fitted"


def _uses(fitted: Fitted | FittedArrivals, variable: str) -> list[str]:
    if isinstance(fitted, FittedArrivals):
        unit, word = cycles_of(fitted).unit, cycles_of(fitted).word
        return [f"{variable}.times()  # One {word}'s arrival times, in {unit}; or .times(rng)"]
    lines = [f"{variable}.sample()  # Or .sample(rng), or sim.sampler(NAME, {variable})"]
    if isinstance(law := law_of(fitted), Member):
        if law.name in _OURS:
            same = f"desim.{_OURS[law.name]}({keywords(law.parameters)})"
        else:
            arguments = ", ".join(f"{each:.6g}" for each in law.arguments)
            same = f"scipy.stats.{law.family.scipy_name}({arguments})"
        lines.append(f"# Without the data, and so without input uncertainty: {same}")
    return lines


@dataclass(repr=False)
class ClassFitStudy(Study):
    """The fits of several classes, shown as one study."""

    fits: dict[str, Fitted | FittedArrivals]
    python: str

    @classmethod
    def of(
        cls, path: str | PathLike[str], column: str | None, how: ReadOptions, by: str, **given: Any
    ) -> ClassFitStudy:
        fits = fit_file(path, column, by=by, options=how, **given)
        named = (f"{name}={value!r}" for name, value in {"by": by, **given, "options": how}.items())
        python = (
            "from desim.inputs import fit_file\nfrom desim.io import ReadOptions\n\n"
            f"fits = fit_file({fspath(path)!r}, {column!r}, {', '.join(named)})\n"
            f"fits[{next(iter(fits))!r}]  # The fit of one class"
        )
        return cls(fits, python)

    def __str__(self) -> str:
        parts = [f"{each.name}: {each}" for each in self.fits.values()]
        return "\n\n".join([*parts, "In Python:", self.python])

    def json_fields(self) -> dict[str, Any]:
        classes = {label: each.to_dict() for label, each in self.fits.items()}
        return {"classes": classes, "python": self.python}

    def files(self) -> dict[str, str | bytes]:
        return {"fitted.py": self.python + "\n"}

    def report(self) -> Report:
        fits = self.fits.values()
        notes = [f"{each.name}: {note}" for each in fits for note in each.notes]
        report = Report("Fitting by class", f"{len(fits)} classes were fitted apart.", notes=notes)
        for each in fits:
            report.add_plot(each.name, plot_fit(each), f"{each.describe()}.")
        return report
