"""What a user has chosen, and the SQL that answers it. The dashboard and the report share it."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from ..sql.catalogue import literal

ALL_SITES = "All sites"


@dataclass(frozen=True)
class Variable:
    name: str
    label: str
    unit: str
    factor: int = 1  # from the archive's unit
    decimals: int = 2


VARIABLES = {
    each.name: each
    for each in (
        Variable("temperature", "Temperature", "K"),
        Variable("dewpoint", "Dew point", "K"),
        Variable("relative_humidity", "Relative humidity", "%", decimals=1),
        Variable("water_vapour", "Water vapour", "g/kg", 1000, 3),
    )
}


@dataclass(frozen=True)
class Selection:
    version_id: str | None = None  # of a validation
    test: str = ""
    reference: str = ""
    variable: Variable = VARIABLES["temperature"]
    sites: tuple[str, ...] = ()
    first_day: date | None = None
    last_day: date | None = None
    platform: str | None = None

    @property
    def title(self) -> str:
        return f"{self.test} less {self.reference}"

    def but(self, **changes: Any) -> "Selection":
        return replace(self, **changes)

    def where(self, day: str = "day", *, sites: bool = True, platform: bool = False) -> str:
        conditions = {
            f"{day} >= {literal(self.first_day)}": self.first_day,
            f"{day} <= {literal(self.last_day)}": self.last_day,
            f"site IN ({', '.join(map(literal, self.sites))})": sites and self.sites,
            f"platform = {literal(self.platform)}": platform and self.platform,
        }
        return " AND ".join(condition for condition, given in conditions.items() if given) or "true"

    def statistics(
        self,
        label: str,
        *,
        period: str | None = None,
        split: str | None = None,
        layers: str = "levels",
        smooth: bool = False,
    ) -> str:
        """By level, in the variable's shown unit. `label` is an expression."""
        columns = [f"{label} AS label"]
        if period:
            columns.append("period_start")
        columns += ["pressure_hpa", "n", "overpasses"]
        for name in ("bias", "bias_low", "bias_high", "sd", "rms"):
            columns.append(f"{self.variable.factor} * {name} AS {name}" if self.variable.factor > 1 else name)
        if self.variable.name == "water_vapour":
            columns.append("rms_pct")
        columns += ["yield_pct", "simulated"]

        conditions = [f"variable = {literal(self.variable.name)}"]
        if self.platform:
            split = "platform"
            conditions.append(f"split_value = {literal(self.platform)}")
        source = self._macro_call(period, split, layers, smooth)
        return f"SELECT {', '.join(columns)}\nFROM {source}\nWHERE {' AND '.join(conditions)}"

    def _macro_call(self, period: str | None, split: str | None, layers: str, smooth: bool) -> str:
        """With only the arguments that differ from their defaults, since users see it and run it again."""
        optional = {
            "first_day": self.first_day,
            "last_day": self.last_day,
            "sites": self.sites,
            "period": period,
            "layers": None if layers == "levels" else layers,
            "smooth": smooth,
        }
        arguments = [literal(self.version_id)]
        if split:
            arguments.append(literal(split))
        arguments += [f"{name} := {literal(value)}" for name, value in optional.items() if value]
        macro = "quick_statistics_by" if split else "statistics_of"
        return f"{macro}({', '.join(arguments)})"

    @property
    def sites_label(self) -> str:
        return literal(self.sites[0] if len(self.sites) == 1 else "Chosen sites" if self.sites else ALL_SITES)

    def by_site(self, **form: Any) -> str:
        """The chosen sites together, and then each."""
        each = [self.but(sites=(site,)) for site in self.sites if len(self.sites) > 1]
        return together([one.statistics(one.sites_label, **form) for one in (self, *each)])

    def headline(self) -> str:
        """RMS from the ground up: temperature in 1 km layers to 100 hPa, and water in 2 km layers to 200 hPa."""
        parts = []
        for name, layers, measure, top_hpa, goal in (
            ("temperature", "1 km", "rms", 100, 1),
            ("water_vapour", "2 km", "rms_pct", 200, 10),
        ):
            rows = self.but(variable=VARIABLES[name]).statistics(literal(name), layers=layers)
            parts.append(
                f"SELECT label, sqrt(sum(n * {measure} ^ 2) / sum(n)) AS rms, {goal} AS goal, max(n) AS n, "
                "max(yield_pct) AS yield_pct\n"
                f"FROM ({rows})\nWHERE pressure_hpa >= {top_hpa} GROUP BY label"
            )
        return together(parts)

    def pairs(self, pressure_hpa: float, most: int) -> str:
        """Those behind a number, the largest difference first."""
        return f"""SELECT time, site, platform, fov_id, test_profile_id, reference_profile_id,
       {self.variable.factor} * difference AS difference, distance_km, lag_minutes
FROM differences_all
WHERE version_id = {literal(self.version_id)} AND variable = {literal(self.variable.name)} AND vertical = 'levels'
  AND NOT smoothed AND pressure_hpa = {pressure_hpa} AND {self.where(platform=True)}
ORDER BY abs(difference) DESC, test_profile_id, reference_profile_id LIMIT {most}"""


def together(queries: list[str]) -> str:
    return queries[0] if len(queries) == 1 else "\nUNION ALL\n".join(f"({query})" for query in queries)
